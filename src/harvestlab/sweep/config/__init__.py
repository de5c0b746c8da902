"""From overrides and YAML files to typed settings and built objects, users' code included.

It may use the science, and writes nothing. Only this package imports Hydra.
"""
