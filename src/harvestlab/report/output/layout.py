"""A table as the page shows it: what matters first, no column that says nothing, and sortable.

The files in `tables/` keep every column, in the order in which they were released.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from harvestlab.model.durations import duration
from harvestlab.model.units import quantity
from harvestlab.report.formats import ReportTable

ROW_NAMES = (  # these say what a row is about, and stay in front
    *("Rank", "Node", "Scenario", "Scheme", "Compared with", "Setting", "Parts", "Year"),
    *("Panel", "Storage", "Item"),
)
LEADING = {  # by table: the columns that come next, each with those that refer to it
    "jobs": (
        *("Loss %", "Loss interval", "Over time blocks", "Cost", "Cost interval"),
        *("Throughput", "95% interval", "Unit"),
    ),
    "ranking": (
        *("Service", "On time %", "Longest silence", "Loss %", "Average loss %", "95% interval"),
        "Lead over next significant",
    ),
    "tuning": ("Best", "Gain (points)", "95% interval", "Significant"),
    "robustness": (
        *("Best single setting", "Loss %", "In its worst scenario", "Loss % tuned for each"),
        *("Gain from that (points)", "95% interval", "Significant"),
    ),
    "parts": ("Keys",),
}
REFERS_BACK = r".* interval|Over time blocks|(In i|I)ts .*"  # to the column on its left
ALWAYS_SHOWN = ("Scheme", "Significant", "Lead over next significant", "Service", "Reason")
NUMBER = r"(?<![\w.])(-?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?)( ?[^\W\d_]+\b)?"
ELECTRICAL = r" ?[nuµμmkM]?(W|J|F|V|A|Wh|Ah)"  # for other words, Pint need not be loaded
LONG = 28  # letters; a longer text may be folded over several lines


class Cell(NamedTuple):
    text: str
    order: int | None  # its place when its column is sorted; None if it is empty
    is_long: bool


class Shown(NamedTuple):
    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    common: dict[str, str]  # the columns that are the same in every row
    note: str


def _size(number: str, unit: str) -> float | None:
    """The size of a duration or a quantity, in its base unit."""
    if re.fullmatch(ELECTRICAL, unit):  # first, since 2W is also two weeks
        found = quantity(f"{number}{unit}")
        return found.size if found else None
    seconds = duration(f"1{unit}")
    return seconds and float(number) * seconds


def sort_key(text: str) -> list[tuple[int, Any]]:
    """Compares texts piece by piece: numbers, durations and quantities by value, before words."""
    words, *rest = re.split(NUMBER, text)
    key: list[tuple[int, Any]] = [(1, words.casefold())] if words else []
    for number, unit, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        number = number.replace(",", "")
        unit = unit or ""
        size = _size(number, unit)
        key.append((0, float(number) if size is None else size))
        key.append((1, (unit + after if size is None else after).casefold()))
    return key


def _cells(texts: Sequence[str]) -> list[Cell]:
    places = {text: i for i, text in enumerate(sorted(set(texts) - {""}, key=sort_key))}
    return [Cell(text, places.get(text), len(text) > LONG) for text in texts]


def _in_order(table: ReportTable) -> list[str]:
    leading = LEADING.get(table.name, ())
    if table.name == "jobs" and "Loss %" not in table.columns:
        leading = ("Below ceiling %", *leading)
    front = [column for column in table.columns if column in ROW_NAMES]
    ordered = dict.fromkeys([*front, *leading, *table.columns])
    return [column for column in ordered if column in table.columns]


def laid_out(table: ReportTable) -> Shown:
    texts = dict(zip(table.columns, zip(*table.rows, strict=True), strict=True))
    columns: list[str] = []
    common = {}
    is_referred_to = False
    for column in reversed(_in_order(table)):
        own = texts[column]
        if len(own) > 1 and len(set(own)) == 1 and not (column in ALWAYS_SHOWN or is_referred_to):
            common[column] = own[0]
        else:
            columns.insert(0, column)
            is_referred_to = bool(re.fullmatch(REFERS_BACK, column))
    rows = list(zip(*(_cells(texts[column]) for column in columns), strict=True))
    said = {column: text for column, text in reversed(common.items()) if text}
    return Shown(table.name, table.title, columns, rows, said, table.note)
