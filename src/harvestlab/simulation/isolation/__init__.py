"""Keeps the seeds of a user's scheme apart: their objects, shared state and random numbers."""
