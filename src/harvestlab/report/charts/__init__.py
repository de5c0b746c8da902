"""Which figures a command's results call for."""
