"""From a log of light, power or energy to the watts that a node's harvester gives."""

import math
from typing import Any, NamedTuple

import numpy as np

from harvestlab.errors import InputError
from harvestlab.model.arrivals import Arrival, Measured
from harvestlab.model.durations import DAY, HOUR, written
from harvestlab.model.rhythm import LONGEST_STEP
from harvestlab.model.sunlight import Sunlight
from harvestlab.model.units import Dimension, Quantity, one
from harvestlab.node.slots import in_slots
from harvestlab.node.specification import PEAK_SUN, SUN_LUX, Parts

POWER, IRRADIANCE, LUX = Dimension.POWER, Dimension.IRRADIANCE, Dimension.ILLUMINANCE
UNITS = "a power (mW), each row's energy (Wh), irradiance (W/m2), irradiation (Wh/m2) or lux"


class Harvest(NamedTuple):
    arrival: Arrival  # in the node's slots
    watts: float  # the mean, before the converter
    lines: dict[str, str]  # for the account


def _rate(trace: Measured) -> Quantity:
    """What a reading of 1 is, as a power, an irradiance or an illuminance."""
    if trace.unit is None:
        column = trace.account.get("value column", "its readings")
        raise InputError(
            f"the unit of {column!r} is not plain, or does not suit arrival.reading: set "
            f"arrival.unit to {UNITS}"
        )
    found = one(trace.unit)
    if found is None or found.dimension.rate not in (POWER, IRRADIANCE, LUX):
        raise InputError(f"arrival.unit={trace.unit} should be {UNITS}")
    seconds = (trace.summed_over or math.nan) if found.dimension.is_amount else 1
    return Quantity(found.size / seconds, found.dimension.rate)


def _watts(parts: Parts, rate: Dimension, lines: dict[str, str]) -> float:
    """The watts that the node's harvester gives when the log reads 1, in the SI unit of `rate`."""
    panel, logged = parts.panel, parts.logged_panel
    if rate is POWER:
        if panel is None and logged is None:
            return 1.0
        if panel is None or logged is None or (panel.lux is None) != (logged.lux is None):
            raise InputError(
                "the log is of power or energy, not of light: if it is this node's own harvest, "
                "set node.panel=null; if it is another panel's, give node.panel and "
                "node.logged_panel, both as a peak power or both at some lux"
            )
        return panel.peak / logged.peak
    if panel is None or logged is not None:
        raise InputError(
            "the log is of light: set node.panel, such as 50mW or 46.5uW@200lux, and no "
            "node.logged_panel"
        )
    if (rate is LUX) != (panel.lux is not None):
        lines["light"] = f"taken as sunlight, with {SUN_LUX:g} lux for each W/m2"
    return panel.peak / PEAK_SUN / (SUN_LUX if rate is LUX else 1)


def _of_log(parts: Parts, trace: Measured) -> Harvest:
    if (step := trace.slot_seconds) is None:
        raise InputError(
            "a node needs a log with times: see arrival.time_column and arrival.time_unit"
        )
    (size, rate), (cut, lines) = _rate(trace), in_slots(trace, parts.slot)
    lines, peak = dict(lines), size * np.quantile(cut.readings, 0.99)
    if rate is IRRADIANCE and peak > 2 * PEAK_SUN:  # the reader cannot tell that of an energy
        raise InputError(f"the log reaches {peak:,.0f} W/m2, as no sun does: check arrival.unit")
    if step > LONGEST_STEP:
        lines["WARNING about the nights"] = (
            f"its rows are {step / HOUR:.3g} h apart, which hides the nights: a real node "
            "needs more storage than this log shows"
        )
    return Harvest(cut, float(cut.readings.mean()) * size * _watts(parts, rate, lines), lines)


def _of_sunlight(parts: Parts, sun: Sunlight) -> Harvest:
    """A clear sky gives `PEAK_SUN` at noon, and the mean sky half of that."""
    if not 4 <= (slots := round(DAY / parts.slot)) <= 288:
        raise InputError(f"node.slot={written(parts.slot)}: arrival=sunlight takes 5min to 6h")
    persistence = sun.persistence ** (sun.slots_per_day / slots)
    cut = sun.model_copy(update={"slots_per_day": slots, "persistence": persistence})
    light = PEAK_SUN / 2 * (2 / math.pi) * sun.daylight / 24
    return Harvest(cut, light * _watts(parts, IRRADIANCE, {}), {})


def harvest_of(parts: Parts, arrival: Any) -> Harvest:
    if isinstance(arrival, Measured):
        found = _of_log(parts, arrival)
    elif isinstance(arrival, Sunlight):
        found = _of_sunlight(parts, arrival)
    else:
        raise InputError(
            "a node needs a harvest with times and a unit: set arrival=trace with arrival.path, "
            "arrival=solar or arrival=sunlight"
        )
    return found._replace(watts=parts.scale * found.watts)
