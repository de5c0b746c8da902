"""Finds a text file's delimiter."""

import re
from collections import Counter
from collections.abc import Sequence

from harvestlab.errors import InputError
from harvestlab.extensions.traces.table.rows import ROW_END, split

NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "none": "\x1f"}
ONE_NUMBER = re.compile(r"\s*[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?\s*")


def delimiter_of(lines: Sequence[str], chosen: str | None) -> str:
    """The first of tab, semicolon, bar, comma and space that splits most lines alike."""
    if chosen is not None:
        if len(delimiter := NAMED_DELIMITERS.get(chosen, chosen)) != 1 or delimiter in '"\r\n':
            raise InputError("arrival.delimiter is one character, or tab, space or none")
        return delimiter
    filled = [line for line in lines if line.strip()]
    body = [line for line in filled if re.search(r"\d", line)]
    body = body[len(body) // 3 :]
    first = next((i for i, line in enumerate(filled) if ONE_NUMBER.fullmatch(line)), 0)
    # One heading over lines like "1,5" is a single column with decimal commas.
    one_heading = first and len(next(split([filled[first - 1]], ",")).cells) == 1
    if one_heading and sum(bool(ONE_NUMBER.fullmatch(line)) for line in body) > len(body) / 2:
        return NAMED_DELIMITERS["none"]
    cut = [ROW_END.sub("", line) for line in body]
    has_inner_semicolon = any(";" in ROW_END.sub("", line) for line in filled)
    if not has_inner_semicolon and not all(map(ONE_NUMBER.fullmatch, cut)):
        body = cut
    for delimiter in "\t;|, ":
        widths = Counter(len(next(split([line], delimiter)).cells) for line in body)
        if sum(count for width, count in widths.items() if width > 1) > len(body) / 2:
            return delimiter
    return NAMED_DELIMITERS["none"]
