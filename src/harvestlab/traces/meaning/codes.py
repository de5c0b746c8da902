"""Numbers that are no readings: codes for a missing one, and negative values."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.errors import InputError
from harvestlab.model.settings import Floats
from harvestlab.model.units import from_decibels
from harvestlab.traces.faults import complaint
from harvestlab.traces.options import TraceOptions
from harvestlab.traces.table.numbers import numbers

NEGATIVE_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999)
NEGATIVE_CODES_OF_LOGGERS = (-6999, -7999, -8888, -9900, -32767, -32768, -999999)
POSITIVE_CODES = (999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535, 65536, 99999.999)
SMALL_NEGATIVE = 0.1  # of the largest reading
MOST_DECIBELS = 200
EXTREMES = "WARNING about extreme readings"


def _without_codes(values: Floats, options: TraceOptions, found: set[float]) -> Floats:
    values[np.isin(values, [code for code in options.missing if not isinstance(code, str)])] = (
        np.nan
    )
    coded = np.isin(values, (*NEGATIVE_CODES, *NEGATIVE_CODES_OF_LOGGERS, *POSITIVE_CODES))
    if coded.any():
        ordinary = values[~coded & ~np.isnan(values)]
        # A code counts as one only far outside the readings: 999 W/m2 is ordinary sunshine.
        coded &= (values < 2 * ordinary.min(initial=0)) | (values > 2 * ordinary.max(initial=0))
        found.update(np.unique(values[coded]).tolist())
        values[coded] = np.nan
    return values


def _extremes(values: Floats, energies: Floats) -> str | None:
    """Words for a few equal readings far above all others, if they hold much of the energy.

    A sensor that overflows gives such readings.
    """
    rest, highest, words = energies[energies > 0], [], None
    total = rest.sum()
    for _ in range(3):  # each range of a sensor may overflow with its own value
        if not len(rest) or not len(lower := rest[rest < (top := rest.max())]):
            break
        highest.append(values[np.argmax(energies == top)])
        rest, rows = lower, int((energies >= top).sum())
        is_far = top > (2 if rows > len(highest) else 20) * rest.max()
        if is_far and rows <= len(energies) / 20 and (share := 1 - rest.sum() / total) > 0.1:
            codes = ",".join(f"{value:.15g}" for value in highest)
            words = (
                f"{rows:,} of {len(energies):,} rows read {codes}, far above all others, and hold "
                f"{share:.0%} of the sum: if the sensor overflowed, set arrival.missing=[{codes}]"
            )
    return words


def readings(
    factors: Sequence["pd.Series[str]"],
    options: TraceOptions,
    delimiter: str,
    is_in_decibels: bool,
    account: dict[str, Any],
) -> Floats:
    """The product of some columns: never negative, and NaN where one of them is missing."""
    found: set[float] = set()
    columns = [_without_codes(numbers(f, options, delimiter), options, found) for f in factors]
    if found:
        account["missing-value codes"] = ", ".join(f"{code:.10g}" for code in sorted(found))
    linear = [from_decibels(column) for column in columns] if is_in_decibels else columns
    for column, energies in zip(columns, linear, strict=True):
        if is_in_decibels and (vast := column > MOST_DECIBELS).any():
            raise complaint(factors[0], vast, "is no level in decibels; see arrival.missing")
        if warning := _extremes(column, energies):
            account[EXTREMES] = warning
    values: Floats = functools.reduce(np.multiply, linear)
    largest = np.nanmax(values, initial=0)
    if options.negative == "small" and (large := values < -SMALL_NEGATIVE * largest).any():
        advice = "add it to arrival.missing if it is a code, or set arrival.negative=zero"
        if -values[large].sum() > values[values > 0].sum() and len(np.unique(values[large])) > 3:
            advice = (
                "most of the column is. If it is in decibels, set arrival.unit=dBm; if harvest "
                "counts as negative there, change its sign first"
            )
        raise complaint(factors[-1], large, f"is far below zero; {advice}")
    if not largest > 0:
        raise InputError("the value column holds no positive reading; check arrival.column")
    account["missing values"] = int(np.isnan(values).sum())
    account["negative values set to zero"] = int((values < 0).sum())
    values[values <= 0] = 0.0  # -0.0 too, which would change the trace's hash
    return values
