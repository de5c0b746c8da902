"""Plays schemes against scenarios."""
