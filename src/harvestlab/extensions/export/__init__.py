"""From a trained scheme to C, and the checks of that C. The C itself is in `c/`.

It reads the store, and must not import `jobs`, `tracking` or `report`.
"""

HOMES: dict[str, tuple[str, ...]] = {}
