"""The Ray pool, its workers and their clean-up.

It runs any object with a `compute` method, and knows no units. Only this package imports Ray.
"""
