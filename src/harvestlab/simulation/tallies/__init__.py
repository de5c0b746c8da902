"""What is kept of a run's slots: sums only, so that memory does not grow with their number."""
