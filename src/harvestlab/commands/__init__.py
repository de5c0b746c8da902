"""The tasks, each a function from a `Request` to its outcome.

They join up everything below, and print nothing: what is worth telling goes to a `Listener`.
"""
