"""Puts the rows in order, one to each time."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.extensions.traces.faults import RowError
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.time.daylight_saving import on_standard_time
from harvestlab.extensions.traces.time.stamps import DAY_US, HOUR_US, Stamps, Times, usual_step
from harvestlab.model.settings import Floats


def _as_one_year(times: Times, account: dict[str, Any]) -> Times:
    """A typical year splices whole months, or many weeks, from different years."""
    step = usual_step(times)
    steps = np.diff(times)
    if step > DAY_US or np.abs(steps).max() < 360 * DAY_US:
        return times
    years = np.round(steps / (365.25 * DAY_US))
    seams = np.flatnonzero(
        (years != 0) & (np.abs(steps - step - years * 365.25 * DAY_US) < 2 * DAY_US)
    )
    steps[seams] = np.where(steps[seams] % DAY_US, steps[seams] % DAY_US, step)
    spliced: Times = times[0] + np.append(0, np.cumsum(steps))
    pieces = np.diff(spliced[[0, *seams + 1, -1]])
    day_after = pd.DatetimeIndex((times[seams + 1] + DAY_US // 2).view("datetime64[us]"))
    are_months = (day_after.day <= 2).all() and (pieces[1:-1] >= 27 * DAY_US).all()
    are_weeks = len(seams) >= 6 and np.median(pieces) >= DAY_US and np.ptp(spliced) >= 300 * DAY_US
    if not (len(seams) and are_months and pieces.min() >= DAY_US / 2) and not are_weeks:
        return times
    account["order"] = "as in the file (a typical year)"
    return spliced


def _after_restarts(times: Times, new_file: Any, account: dict[str, Any]) -> Times:
    """A count of elapsed time starts again with its logger. What follows is a new recording."""
    steps = np.diff(times)
    step = usual_step(times)
    is_near_start = times[1:] - times.min() < 0.1 * (times[:-1] - times.min())
    restarts = (steps < -10 * step) & (is_near_start | new_file[1:])
    if not restarts.any() or restarts.sum() > len(times) / 20:
        return times
    account["clock restarts"] = f"{restarts.sum():,}, each taken as a gap of 100 steps"
    return times[0] + np.append(0, np.cumsum(np.where(restarts, 100 * step, steps)))


def _are_unlike(times: Times, values: Floats) -> bool:
    """Whether a stamp's second row is steadily above or below its first, as with two sensors."""
    repeats = np.diff(times) == 0
    rises = np.diff(values)[repeats & ~np.append(False, repeats[:-1])]
    rise = abs(np.nanmean(rises))
    error = np.nanstd(rises) / np.sqrt(len(rises))
    return bool(rise > 4 * error and rise > 0.2 * np.nanstd(values))


def _refuse_clashes(
    times: Times, values: Floats, clashes: "pd.Series[bool]", rows: NDArray[np.int64]
) -> None:
    """The advice follows the pattern, so that it never blends what should stay apart."""
    at = clashes.index[clashes].to_numpy()
    advice = (
        "If they are readings of one sensor, set arrival.duplicates=mean; if each is an amount of "
        "energy, arrival.duplicates=sum"
    )
    if len(at) > max(len(clashes) / 20, 1):
        others = (
            "So do many others. If it holds several sensors, pick one with arrival.series; if a "
            "part of the time is in another column, name all of it with arrival.time_column"
        )
        advice = others if _are_unlike(times, values) else f"{others}. {advice}"
    elif len(at) > 1 and np.ptp(at) <= HOUR_US:
        advice = f"If the clocks went back, set arrival.timezone. {advice}"
    first, second = rows[times == at[0]][:2]
    raise RowError(f"the time is the same but the readings differ. {advice}", first, second)


def in_order(
    stamps: Stamps,
    values: Floats,
    rows: NDArray[np.int64],
    new_file: Any,
    options: TraceOptions,
    account: dict[str, Any],
) -> tuple[Stamps, Floats, float]:
    """Strictly increasing times, with their readings. `rows` are their labels, for messages.

    Last comes the sum of the readings that differ at one time, less one reading for each such time.
    """
    if np.sign(np.diff(stamps.times)).sum() < 0:
        stamps = stamps._replace(times=stamps.times[::-1].copy())
        values = values[::-1]
        rows = rows[::-1]
        new_file = np.roll(new_file[::-1], 1)
        account["order"] = "reversed (newest row first)"
    if stamps.kind in ("elapsed", "unitless"):
        stamps = stamps._replace(times=_after_restarts(stamps.times, new_file, account))
    stamps = on_standard_time(stamps, values, options.timezone, account)
    times = _as_one_year(stamps.times, account)
    backwards = int((np.diff(times) < 0).sum())
    if backwards:
        order = np.argsort(times, kind="stable")
        times = times[order]
        values = values[order]
        rows = rows[order]
        account["order"] = f"sorted by time ({backwards:,} steps backwards)"
    surplus = 0.0
    repeated = int((np.diff(times) == 0).sum())
    if repeated:
        groups = pd.Series(values).groupby(times)
        clashes = groups.max() > groups.min()
        sums = groups.sum(min_count=1)
        if options.duplicates == "refuse" and clashes.any():
            _refuse_clashes(times, values, clashes, rows)
        account["rows dropped: repeated time"] = repeated
        single = groups.mean() if options.duplicates in ("mean", "sum") else groups.first()
        surplus = float((sums - single)[clashes].sum())
        chosen = sums if options.duplicates == "sum" else single
        times = chosen.index.to_numpy()
        values = np.asarray(chosen, dtype=float)
    return stamps._replace(times=times), values, surplus
