"""What every format is opened as."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from unicodedata import normalize

import pandas as pd

from harvestlab.errors import listed

HEAD_ROWS = 600
TEXT = pd.StringDtype("pyarrow")
MISSING_WORDS = frozenset(
    [
        *("", "-", "--", "---", "?", "na", "n/a", "n.a.", "nan", "null", "none", "missing"),
        *("inf", "-inf", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"),
        *("unavailable", "unknown", "nat", "\\n"),
    ]
)
QUANTITY = r"'?[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?( ?[^\d\s:/-][^:]{0,8})?"
UNIT = r"([kmμun]|micro|milli)?(wh?|j|v|a|lux|lx)([ /_]?c?m\^?-?2)?"
DATE = (
    r"'?(\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}"
    r"|.*\d.*\b[A-Za-z]{3,9}\b.*\d|[A-Za-z, .]{4,}\d\d?,? \d).*"
)
TIME_NAME = re.compile(
    r"(t|ts|epoch|unix.*|millis.*|micros.*|ms|secs?|seconds|elapsed.*|uptime.*|zeit.*|.*dat(e|um)"
    r"|datenum|t_[a-zµμ]+|(date.?)?time(.?stamp)?(_.*| [mµμun]?s)?)( ?[(\[].*)?"
)


def plain(name: str) -> str:
    """A name without its padding, case and invisible characters."""
    return " ".join(normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def mostly(cells: Sequence[str], pattern: str) -> bool:
    """Whether the cells that are not missing match. It is for samples: Python does the matching."""
    filled = [cell for cell in cells if cell.lower() not in MISSING_WORDS]
    return sum(bool(re.fullmatch(pattern, cell)) for cell in filled) > 0.8 * len(filled)


def unnamed(position: int) -> str:
    return f"column {position + 1}"


def text_frame(columns: Mapping[int, Any], lines: Any) -> pd.DataFrame:
    texts = {i: pd.array(column, dtype=TEXT) for i, column in columns.items()}
    return pd.DataFrame(texts, index=pd.Index(lines, copy=False), copy=False)


class LogTable(ABC):
    """Columns of text, keyed by position. `head` has the first cells of each."""

    names: list[str]
    head: list[list[str]]
    format: str
    delimiter = ""
    row_word = "line"
    time_columns: Sequence[int] = ()  # where the format itself says so

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()

    @abstractmethod
    def load(self, columns: Sequence[int]) -> pd.DataFrame:
        """Some columns in full, indexed by line, without padding."""

    def below_name(self, column: int) -> list[str]:
        """A column's cells between the header and the data, such as a unit."""
        return []

    def remarks(self) -> list[str]:
        """The lines of text above the header and, once the table is loaded, below the data."""
        return []

    def listing(self, columns: Sequence[int]) -> str:
        return listed([repr(self.names[i]) for i in columns], 40)
