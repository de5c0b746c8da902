"""Python's values as C's."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from harvestlab.errors import InputError

WIDTH = 100


class Unsigned(int):
    """A `uint32_t`, which needs a suffix where `int` has 16 bits."""


def number(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Unsigned):
        return f"{min(value, 2**32 - 1)}ul"
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    if not abs(value) < 3e38:
        raise InputError(f"the scheme holds the number {value}, which a float in C cannot")
    return str(np.float32(value if abs(value) > 1e-37 else 0)) + "f"


def initialiser(value: Any, indent: int = 0) -> str:
    """A mapping is a struct, with its members' names as comments."""
    inner = " " * (indent + 4)
    if isinstance(value, Mapping):
        rows = [f"/* {name} */ {initialiser(part, indent + 4)}" for name, part in value.items()]
    elif not isinstance(value, list | tuple | np.ndarray):
        return number(value)
    elif isinstance(value[0], Mapping | list | tuple | np.ndarray):
        rows = [initialiser(part, indent + 4) for part in value]
    else:
        line = ", ".join(map(number, value))
        if indent + len(line) < WIDTH - 24:
            return f"{{{line}}}"
        rows = [
            f"\n{inner}".join(textwrap.wrap(line, WIDTH - 1 - len(inner), break_on_hyphens=False))
        ]
    return "{\n" + "".join(f"{inner}{row},\n" for row in rows) + " " * indent + "}"


def defines(values: Mapping[str, Any]) -> str:
    return "\n".join(f"#define {name} {number(value)}" for name, value in values.items())


def constant(kind: str, name: str, values: Any) -> str:
    sizes = "".join(f"[{size}]" for size in np.shape(values))
    return f"static const IN_FLASH {kind} {name}{sizes} = {initialiser(values)};\n"


def printable(text: str) -> str:
    """The text as one line of printable ASCII."""
    return re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], text)


def comment(*paragraphs: str) -> str:
    """The lines as a C comment.

    Nothing in them can end it, open another, or make a trigraph or a joined line.
    """
    safe = (
        re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable(p)) for p in paragraphs
    )
    lines = [
        line for text in safe for line in textwrap.wrap(text, WIDTH - 6, break_on_hyphens=False)
    ]
    ended = (f"{line} ." if line.endswith("\\") else line for line in lines)
    return "/* " + "\n * ".join(ended) + " */"
