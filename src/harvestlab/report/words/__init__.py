"""The answer, advice and warnings, as sentences."""
