"""Reads measured energy from the files that people have."""
