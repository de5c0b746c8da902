"""The command line: its arguments, one function for each task, and what is printed."""
