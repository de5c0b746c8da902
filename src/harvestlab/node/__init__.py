"""A real node in physical units, and its translation into a scenario.

It must not import `schemes`, `simulation` or anything above them.
"""
