"""Power-control schemes, one family a file."""
