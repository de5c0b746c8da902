"""One table of results, in `findings`, and its views: sentences, tables, figures and the page.

It reads `store` alone, and runs no scheme.
"""
