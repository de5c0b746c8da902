"""Faults at particular rows. The reader, which knows the files, puts the place in front."""

from typing import Any

import numpy as np
import pandas as pd

from harvestlab.errors import InputError


class RowError(InputError):
    """A fault in some rows of a table. `rows` are labels from the index of its columns."""

    def __init__(self, message: str, *rows: int) -> None:
        super().__init__(message)
        self.rows = rows


def complaint(texts: "pd.Series[str]", bad: Any, problem: str) -> RowError:
    """An error about the first of the `bad` cells."""
    first = int(np.argmax(np.asarray(bad)))
    return RowError(f"{texts.iloc[first][:60]!r} {problem}", int(texts.index[first]))
