"""Numbers that are no readings: codes for a missing one, and negative values."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.errors import InputError, listed
from harvestlab.extensions.traces.faults import complaint
from harvestlab.extensions.traces.meaning.counters import looks_like_total
from harvestlab.extensions.traces.meaning.record import Record
from harvestlab.extensions.traces.meaning.units import Measurand
from harvestlab.extensions.traces.options import TOLERATED_LOSS, TraceOptions
from harvestlab.extensions.traces.table.columns import numbers
from harvestlab.model.settings import Floats
from harvestlab.model.units import Dimension, from_decibels, one

Mask = NDArray[np.bool_]
USUAL_CODES = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999),
    *(-6999, -7999, -8888, -9900, -32767, -32768),
    *(999, 999.9, 9999, 9999.9, 99999, 999999, 99999.999, 32767, 65535, 65536, 4294967295),
)
HIGHEST = {Dimension.IRRADIANCE: 2000, Dimension.ILLUMINANCE: 250_000, Dimension.SPEED: 90}
MOST_DECIBELS = 100
MOST_CODES = 3  # each range of a sensor may overflow with its own value
SMALL_NEGATIVE = 0.1  # of the largest reading


def _impossible(texts: "pd.Series[str]", values: Floats, measurand: Measurand) -> Mask:
    """What no sun or wind gives. Many such values are no codes, but a sign of another unit."""
    unit = one(measurand.unit or "")
    highest = HIGHEST.get(unit.dimension, np.inf) / unit.size if unit else np.inf
    above = values > (MOST_DECIBELS if measurand.is_in_decibels else highest)
    if above.mean() > 0.01 and len(np.unique(values[above])) > MOST_CODES:
        raise complaint(texts, above, "is impossible in its unit; check arrival.unit")
    return above


def _are_bursts(high: Mask, rest: Floats) -> bool:
    """They come again and again, above a floor that is mere noise."""
    return bool(
        (np.diff(high) & high[1:]).sum() >= 10 and np.corrcoef(rest[1:], rest[:-1])[0, 1] < 0.5
    )


def _is_counter(values: Floats) -> bool:
    """A counter drops its own glitches."""
    return looks_like_total(Record(np.arange(len(values)), values, 1, timed=False))


def _outliers(texts: "pd.Series[str]", energies: Floats, options: TraceOptions) -> Mask:
    """Values far above all others that hold much of the energy. Codes repeat exactly."""
    rest = energies[energies > 0]
    repeats = True
    found = np.zeros(len(energies), bool)
    total = rest.sum()
    for _ in range(MOST_CODES):
        top = rest.max(initial=0)
        rest, repeats = rest[rest < top], repeats and (rest == top).sum() > 1
        if len(np.unique(rest[:: 1 + len(rest) // 1000])) < 10:  # a harvest in a few quanta
            break
        high = energies >= top
        jump = top / rest.max() / options.max_jump
        if rest.sum() > (1 - TOLERATED_LOSS) * total or (jump > 1 and _are_bursts(high, rest)):
            continue
        if repeats and jump > 0.2:
            found = high
        elif jump > 1 and options.reading != "total" and not _is_counter(energies):
            raise complaint(
                texts,
                high,
                "is far above all others and holds much of the energy: add it to arrival.missing "
                "if it is a code, or raise arrival.max_jump if it is real",
            )
    return found


def _without_codes(
    texts: "pd.Series[str]",
    options: TraceOptions,
    delimiter: str,
    measurand: Measurand,
    found: set[float],
) -> Floats:
    """One column's readings, in a linear unit."""
    values = numbers(texts, options, delimiter)
    given = [code for code in options.missing if not isinstance(code, str)]
    values[np.isin(values, given)] = np.nan
    coded = np.isin(values, USUAL_CODES)
    ordinary = values[~coded & ~np.isnan(values)]
    # A code counts as one only far outside the readings: 999 W/m2 is ordinary sunshine.
    coded &= (values < 2 * ordinary.min(initial=0)) | (values > 2 * ordinary.max(initial=0))
    coded |= _impossible(texts, values, measurand)
    energies = np.where(
        coded, np.nan, from_decibels(values) if measurand.is_in_decibels else values
    )
    coded |= _outliers(texts, energies, options)
    found.update(np.unique(values[coded]).tolist())
    return np.where(coded, np.nan, energies)


def readings(
    factors: Sequence["pd.Series[str]"],
    options: TraceOptions,
    delimiter: str,
    measurand: Measurand,
    account: dict[str, Any],
) -> Floats:
    """The product of some columns: never negative, and NaN where one of them is missing."""
    found: set[float] = set()
    columns = [_without_codes(texts, options, delimiter, measurand, found) for texts in factors]
    if found:
        account["missing-value codes"] = listed([f"{code:.10g}" for code in sorted(found)], 20)
    values: Floats = functools.reduce(np.multiply, columns)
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
