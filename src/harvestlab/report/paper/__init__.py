"""One figure as a user asks for it, with its table, at the size of a printed page."""
