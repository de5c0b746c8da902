"""task=pack: results as a zip, with all that someone else needs to check them."""

HOMES: dict[str, tuple[str, ...]] = {}
