"""Puts the rows in order, one to each time, on a clock without daylight saving."""

import datetime
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harvestlab.errors import InputError
from harvestlab.extensions.traces.faults import RowError
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.time.stamps import (
    DAY_US,
    HOUR_US,
    SECOND_US,
    Stamps,
    Times,
    usual_step,
)
from harvestlab.model.settings import Floats

# One zone for each widely used rule.
RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
CLOCK = "clock"  # the account's line
LEAST_SHIFT = 0.6 * HOUR_US  # of the daylight; hourly rows alone can move it by half an hour


def _standard_offset(zone: str, time: int) -> int:
    year = pd.Timestamp(time, unit="us").year
    offsets = (ZoneInfo(zone).utcoffset(datetime.datetime(year, month, 15)) for month in (1, 7))
    return round(min(offset.total_seconds() if offset else 0 for offset in offsets)) * SECOND_US


def _universal(times: Times, step: int, zone: str) -> Times:
    """A zone's local times in UTC. Raises ValueError if its clocks never showed one of them."""
    # Of an hour that comes twice, the second pass starts where the clock falls back.
    advances = times > np.append(times[0] - 1, np.maximum.accumulate(times)[:-1])
    falls_back = np.diff(times, prepend=times[0] - step) < min(step, HOUR_US) - HOUR_US // 2
    last_fall = np.maximum.accumulate(np.where(falls_back, times, times.min() - HOUR_US))
    first_pass = advances & (times - last_fall >= HOUR_US)
    local = pd.DatetimeIndex(times.view("datetime64[us]"))
    universal = local.tz_localize(ZoneInfo(zone), ambiguous=first_pass).tz_convert(None)
    return universal.to_numpy().view(np.int64)


def _rule_by_steps(times: Times, step: int) -> str | None:
    """The one that leaves the fewest uneven steps, if that is fewer than there are."""
    errors = np.abs(np.diff(times) - step)
    jitter = np.clip(step // 2, 60 * SECOND_US, HOUR_US // 4)
    if not (np.abs(errors - HOUR_US) <= jitter).any():
        return None
    uneven: dict[str | None, int] = {None: (errors > jitter).sum()}
    for rule in RULES:
        with suppress(ValueError):
            uneven[rule] = (np.abs(np.diff(_universal(times, step, rule)) - step) > jitter).sum()
    return min(uneven, key=lambda rule: uneven[rule])


def _shift_of_noons(noons: Times, rule: str) -> float:
    """How far noon moves with a rule's changes of the clock; 0 if that might be the weather."""
    changes = np.diff(noons - _universal(noons, DAY_US, rule))
    shifts = []
    for k in np.flatnonzero(changes):
        clock = (noons - noons[k] + DAY_US // 2) % DAY_US
        sides = [
            clock[(away > 0) & (away <= 14 * DAY_US)]
            for away in (noons[k + 1] - noons, noons - noons[k])
        ]
        if min(map(len, sides)) >= 3:
            before, after = (np.clip(side, *np.quantile(side, [0.2, 0.8])) for side in sides)
            error = np.sqrt(before.var() / len(before) + after.var() / len(after))
            shift = (after.mean() - before.mean()) * np.sign(changes[k])
            shifts.append(shift if abs(shift) > 4 * error else 0)
    return float(np.mean(shifts)) if shifts else 0.0


def _rule_by_daylight(times: Times, step: int, values: Floats) -> str | None:
    """The rule of daylight saving that the readings show, where there are no rows at night.

    A change shows in noon, which is half a day from a night's middle.
    """
    if np.diff(times).max() < 3 * HOUR_US:
        return None
    active = times[1:][np.abs(np.diff(values)) > 0]
    pauses = np.diff(active)
    noons = (active[1:] - pauses // 2 + DAY_US // 2)[
        (pauses >= 3 * HOUR_US) & (pauses <= 20 * HOUR_US)
    ]
    shifts: dict[str | None, float] = {None: LEAST_SHIFT}
    for rule in RULES if len(noons) else ():
        with suppress(ValueError):
            shift = _shift_of_noons(noons, rule)
            if shift > LEAST_SHIFT:
                _universal(times, step, rule)  # no row lies in an hour that was skipped
                shifts[rule] = shift
    return max(shifts, key=lambda rule: shifts[rule])


def _as_written(stamps: Stamps) -> str:
    """Words for the clock of stamps that no zone has moved."""
    if stamps.is_local or (stamps.kind != "dated" and not stamps.is_universal):
        return "as written, in no stated zone"
    if not stamps.is_universal:
        return "local standard time"
    hours, minutes = divmod(abs(stamps.offset) // (60 * SECOND_US), 60)
    if stamps.offset:
        return f"UTC{'-' if stamps.offset < 0 else '+'}{hours:02}:{minutes:02}"
    return "UTC (arrival.timezone moves it to a place's own)"


def on_standard_time(
    stamps: Stamps, values: Floats, zone: str | None, account: dict[str, Any]
) -> Stamps:
    """The stamps on the standard time of a zone: the given one, or one that their steps show."""
    times = stamps.times
    is_given = zone is not None
    can_move = stamps.kind == "dated" and (stamps.is_local or stamps.is_universal)
    if stamps.kind not in ("elapsed", "unitless"):
        account[CLOCK] = _as_written(stamps)
    if is_given and not can_move:
        account["time zone"] = "arrival.timezone has no effect on these stamps"
    if can_move and stamps.is_local:
        step = usual_step(times)
        zone = zone or _rule_by_steps(times, step) or _rule_by_daylight(times, step, values)
    if zone is None or not can_move or (zone == "UTC" and not stamps.is_local):
        return stamps
    try:
        offset = _standard_offset(zone, times[0])
        universal = _universal(times, step, zone) if stamps.is_local else times
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(f"arrival.timezone={zone} does not fit: {error}") from None
    account[CLOCK] = f"standard time in {zone}" if is_given else "local standard time"
    if stamps.is_local and (universal + offset != times).any():
        account["daylight saving"] = f"undone, as in {zone}"
    return Stamps(universal, "dated", offset=offset, is_universal=True)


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
