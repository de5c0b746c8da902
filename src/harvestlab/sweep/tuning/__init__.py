"""Search spaces, Optuna studies, and the winners that later jobs ask for.

Trials are computed through `jobs`. Only this package imports Optuna.
"""
