"""From a trained scheme to C, and the checks of that C. The C itself is in `c/`."""

HOMES: dict[str, tuple[str, ...]] = {}
