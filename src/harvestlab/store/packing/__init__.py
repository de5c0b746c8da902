"""A workspace cut down to one command and its figures, for someone else's machine."""
