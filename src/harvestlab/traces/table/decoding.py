"""Finds a text file's encoding and delimiter."""

import codecs
import re
from collections import Counter
from collections.abc import Sequence

from charset_normalizer import from_bytes

from harvestlab.errors import InputError
from harvestlab.traces.table.rows import ROW_END, split

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman")
CODE_PAGES_ASIAN = ("cp932", "gb18030", "cp949", "cp950")
NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "none": "\x1f"}
ONE_NUMBER = re.compile(r"\s*[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?\s*")


def encoding_of(head: bytes, names: Sequence[str]) -> str:
    """A byte-order mark, else UTF-8, else the code page that spells `names`, else the likeliest."""
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    foreign = [name.strip().casefold() for name in names if not name.isascii()]
    for page in (*CODE_PAGES, *CODE_PAGES_ASIAN) if foreign else ():
        if all(name in head.decode(page, "replace").casefold() for name in foreign):
            return page
    matches = from_bytes(b"\n".join([x for x in head.splitlines() if not x.isascii()][:200]))
    best = matches.best()
    # A few accented letters fit many code pages alike; Western European is the commonest.
    if best is None or not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"
    return best.encoding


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
