"""One player for each kind of scheme: it takes chunks and gives back what each slot earned."""
