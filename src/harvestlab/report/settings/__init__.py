"""Sweeps over a scheme's settings: which setting to use, and how much that choice matters."""
