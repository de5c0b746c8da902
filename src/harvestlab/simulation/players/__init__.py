"""One player for each kind of scheme: it takes stretches and gives back what each slot earned."""
