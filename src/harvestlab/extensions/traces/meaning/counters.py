"""Running totals, such as an inverter's yield today or a meter's reading."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.errors import InputError
from harvestlab.extensions.traces.meaning.paces import FAR, Mask, Paces, is_even, spread
from harvestlab.extensions.traces.meaning.record import Balance, Record
from harvestlab.extensions.traces.meaning.units import Measurand
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.extensions.traces.table import names
from harvestlab.extensions.traces.time.stamps import DAY_US, Times
from harvestlab.model.settings import Floats
from harvestlab.model.units import Dimension

IMPLAUSIBLE = 20  # times a large step's increment
GLITCHES = "counter glitches dropped"


def _large(steps: Floats) -> float:
    """A large increment, but not a glitch's. A long log is judged by a sample."""
    rises = steps[steps > 0]
    sample = rises[:: 1 + len(rises) // 100_000]
    return float(np.quantile(sample, 0.9, method="lower")) if len(sample) else 0.0


def _without_glitches(values: Floats) -> Floats:
    """A counter's values, with NaN where it drops out or spikes and later jumps back."""
    steps = np.diff(values)
    values = values.copy()
    limit = IMPLAUSIBLE * _large(steps)
    jumps = np.flatnonzero(np.abs(steps) > limit)
    starts_with_one = len(jumps) and jumps[0] == np.flatnonzero(steps)[0] and values[0] == 0
    # A counter that truly starts at zero goes on in steps like its first.
    if starts_with_one and steps[jumps[0]] > IMPLAUSIBLE * _large(steps[jumps[1:6]]):
        values[: jumps[0] + 1] = np.nan  # it began in a dropout
    for away, back in pairwise(jumps):
        gained = values[back + 1] - values[away]
        is_flat = np.ptp(values[away + 1 : back + 1]) <= limit / IMPLAUSIBLE
        if is_flat and -limit / IMPLAUSIBLE <= gained < abs(steps[away]) / 2:
            values[away + 1 : back + 1] = np.nan
    return values


def _restarts(values: Floats) -> Any:
    """Whether the counter began again at each step. A fall that is small is only a dip."""
    steps = np.diff(values)
    falls = np.flatnonzero(steps < -IMPLAUSIBLE * _large(steps))
    rises = np.flatnonzero(steps > 0)
    next_rise = np.append(steps[rises], 0)[np.searchsorted(rises, falls)]
    restarts = values[1:] < values[:-1] / 2
    restarts[falls[-steps[falls] > next_rise]] = True  # else it has only begun to round down
    return restarts


def looks_like_total(record: Record) -> bool:
    """Whether readings look like a counter: they rise, and fall only seldom and all at once."""
    values = record.present().values
    steps = np.diff(values)
    rises = int((steps > 0).sum())
    # Glitches may hide the pattern, but an ordinary series falls about as often as it rises.
    if rises < 10 or (
        np.mean(steps < 0) > 0.35 and -steps[steps < 0].sum() > steps[steps > 0].sum() / 2
    ):
        return False
    values = _without_glitches(values)
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    restarts = _restarts(values)
    rises = int((steps > 0).sum())
    dips = -steps[(steps < 0) & ~restarts].sum()
    is_daily = record.timed and restarts.sum() <= np.ptp(record.times) / DAY_US + 1
    is_seldom = restarts.sum() <= rises / (3 if is_daily else 10)
    return bool(rises >= 10 and is_seldom and dips <= 0.1 * steps[steps > 0].sum())


def is_total(record: Record, measurand: Measurand) -> bool:
    """Known by its looks and what it measures. By its looks alone it may be a morning's light."""
    name = measurand.name
    dimension = measurand.dimension
    if dimension in names.ELECTRIC or not looks_like_total(record):
        return False
    is_brief = record.timed and np.ptp(record.times) < DAY_US / 2
    is_named = names.says_total(name)
    may_be_morning = is_brief and dimension is Dimension.IRRADIATION
    if (is_named and not measurand.is_rate) or (measurand.is_amount and not may_be_morning):
        return True
    if measurand.is_rate and is_brief and not is_named:
        return False
    raise InputError(
        f"{name!r} hardly ever falls, like a running total: set arrival.reading=total if it is "
        "one, or arrival.reading=rate if it is not"
    )


def _excess(gains: Floats, clean: Record, paces: Paces | None, is_long: Mask) -> Floats:
    """Each gain as a multiple of a large step, divided by the steps since the counter last moved.

    So a counter that stalls, or that shows only whole kWh, makes no jumps. Nor are gains that
    follow a standstill and recur exactly: they are its resolution.
    """
    moved = np.flatnonzero(np.diff(clean.values))
    since = np.diff(clean.times[moved + 1], prepend=clean.times[0])
    rates = np.zeros(len(gains))
    rates[moved] = gains[moved] / np.maximum(np.round(since / clean.step), 1)
    large = max(_large(gains[~is_long]), _large(rates[paces.in_stretch[:-1]]) if paces else 0)
    stalled = moved[(np.diff(moved, prepend=-1) > 1) & (clean.values[moved] > 0)]
    _, size, counts = np.unique(
        gains[stalled].astype("f4"), return_inverse=True, return_counts=True
    )
    rates[stalled[counts[size] >= 3]] = 0
    return rates / (large or _large(rates) or 1)


def _shared_evenly(gains: Record, spans: Times, slots: Times) -> Record:
    """A record with each gain in equal parts over its slots, which are stamped at their ends."""
    before_end = np.repeat(np.cumsum(slots), slots) - 1 - np.arange(slots.sum())
    ends = np.repeat(gains.times + spans, slots) - before_end * gains.step
    return replace(gains, times=ends, values=np.repeat(gains.values / slots, slots))


def _gains(
    clean: Record,
    paces: Paces | None,
    is_long: Mask,
    options: TraceOptions,
    account: dict[str, Any],
) -> tuple[Floats, Balance]:
    """A counter's gain from each row to the next, and the balance.

    The gain is NaN at a jump. After a dip, there is none until the counter is back at its peak.

    A jump at a restart, or of more than all else together, shows a new meter. Any other may yet
    be harvest, so it counts as lost.
    """
    values = clean.values
    restarts = _restarts(clean.values)
    peaks = pd.Series(values).groupby(np.append(0, np.cumsum(restarts))).cummax().to_numpy()
    gains = np.where(restarts, values[1:], np.diff(peaks))
    excess = _excess(gains, clean, paces, is_long)
    is_jump = excess > options.max_jump
    cure = f"arrival.max_jump={int(excess.max()) + 1}"
    is_new_meter = is_jump & (restarts | (gains > gains[~is_jump].sum()))
    if is_new_meter.any():
        account["WARNING about the counter"] = (
            f"its counter jumps by {gains[is_new_meter].max():,.6g} at once, which is taken for a "
            f"new meter; if that was harvest, set {cure}"
        )
    counted = {
        "counter restarts": restarts.sum(),
        "counter dips": ((np.diff(values) < 0) & ~restarts).sum(),
        GLITCHES: account.get(GLITCHES, 0) + is_jump.sum(),
    }
    account.update({key: int(count) for key, count in counted.items() if count})
    balance = Balance(float(gains[~is_new_meter].sum()), int(np.ptp(clean.times)))
    gains[is_jump] = np.nan
    balance.note(np.nansum(gains), "in jumps of the counter", cure)
    return gains, balance


def _misfit(gains: Floats, paces: Paces, spans: Times, taken: Times) -> float:
    """Across a gap a gain is not misplaced, however long the gap is `taken` to be."""
    taken = np.where(spans > paces.spans[:-1], paces.spans[:-1], taken)
    return paces.misfit(np.append(gains, 0), np.append(taken, paces.spans[-1]))


def increments(
    record: Record, options: TraceOptions, account: dict[str, Any]
) -> tuple[Record, Balance]:
    """What the counter gained in each step.

    A short gap's gain is shared among its slots. Of a long gap's nobody knows when it came, so the
    gap stays, unless next to none did.
    """
    given = record.present()
    clean = replace(given, values=_without_glitches(given.values)).present()
    if len(clean.values) < 3:
        raise InputError("arrival.reading=total needs three readings or more")
    glitches = len(given.values) - len(clean.values)
    if glitches:
        account[GLITCHES] = glitches
    spans = np.diff(clean.times)
    step = record.step
    paces = Paces.of(clean)
    is_long = spans > record.length(options.max_gap, "max_gap")
    gains, balance = _gains(clean, paces, is_long, options, account)
    is_large = gains > (np.median(gains[gains > 0]) if (gains > 0).any() else 0)

    slots = np.maximum(np.round(spans / step), 1).astype(int)
    width = record.width(options.resample)
    by_rows = is_even(spans, step)
    taken = np.where(is_long & (by_rows | is_large), 0, slots * step if by_rows else spans)
    if paces and _misfit(gains, paces, spans, taken) > options.max_misfit:
        by_rows = False
        width = paces.slot(record, options)
        account["uneven rows"] = paces.described(record, width)
        is_long &= spans > FAR * np.maximum(paces.kept[:-1], width)
    gains[is_long & is_large] = np.nan
    cure = f"arrival.max_gap={spans.max(where=is_long & is_large, initial=0) // step + 1}"
    balance.note(
        np.nansum(gains),
        "in gaps, while the counter went on",
        None if options.gaps == "drop" else cure,
    )

    record = replace(record, times=clean.times[:-1], values=gains, is_energy=True)
    if by_rows:
        return _shared_evenly(record, spans, np.where(is_long, 1, slots)), balance
    balance.note_slots(record := spread(record, spans, width, options))
    return record, balance
