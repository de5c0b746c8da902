"""A node and its harvest as a scenario, whose unit of energy is one reading."""

import math
from typing import Any

from harvestlab.errors import InputError
from harvestlab.extensions.node.harvest import harvest_of
from harvestlab.extensions.node.scenario import Readings
from harvestlab.extensions.node.service_target import ServiceTarget
from harvestlab.extensions.node.specification import Parts
from harvestlab.extensions.traces.measured import Measured
from harvestlab.model.battery import Env
from harvestlab.model.channels import Static
from harvestlab.model.durations import DAY, HOUR, written
from harvestlab.model.scenario import LEAST_DB, MOST_DB, MOST_NMCR

PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9}


def in_words(size: float, unit: str) -> str:
    prefix = next((name for name, step in PREFIXES.items() if size >= 0.9995 * step), "")
    return f"{size / PREFIXES[prefix]:,.3g} {prefix}{unit}"


def _larger(parts: Parts) -> str:
    return "node.panel" if parts.panel else "node.scale"


def _require_enough(parts: Parts, watts: float) -> None:
    """Refuse a node that loses more asleep than the mean `watts` that reach its storage."""
    if parts.sleep + parts.drain >= watts:
        what = f"node.sleep takes at least {in_words(parts.sleep, 'W')}"
        cure = "lower that"
        if parts.sleep < watts:
            what += f" and node.leakage {in_words(parts.drain, 'W')}"
            cure = "lower those or node.storage"
        raise InputError(
            f"{what}, but the mean harvest after the converter is only {in_words(watts, 'W')}: "
            f"{cure}, raise {_larger(parts)}, or check arrival.unit. A storage that starts charged "
            "needs node.start"
        )


def _require_restart(parts: Parts, peak: float) -> None:
    highest = (peak - parts.drain) / parts.decay / parts.usable if parts.decay else math.inf
    if (parts.sleep or parts.drain) and parts.restart >= highest:
        raise InputError(
            f"node.restart={parts.restart:g} is out of reach: with node.leakage, the storage "
            f"stays below {highest:.2g} of full. Lower node.restart or node.storage, or raise "
            f"{_larger(parts)}"
        )


def _require_in_range(parts: Parts, watts: float) -> None:
    slots = parts.usable / (watts * parts.slot)
    readings = watts * parts.slot / parts.reading
    slot = f"node.slot={written(parts.slot)}"
    if slots < 1 / MOST_NMCR:
        raise InputError(
            f"with {slot}, a slot's mean harvest is {1 / slots:,.0f} times node.storage, and the "
            f"limit is {MOST_NMCR}: shorten that, or check node.panel and arrival.unit"
        )
    if not (-math.inf if parts.start else LEAST_DB) <= 10 * math.log10(readings) <= MOST_DB:
        raise InputError(
            f"with {slot}, a slot's mean harvest pays for {readings:.3g} readings, outside 0.001 "
            "to 1,000,000: change that, or check node.reading, node.panel and arrival.unit"
        )


def _described(parts: Parts, watts: float) -> dict[str, str]:
    leak = parts.drain + parts.usable / parts.lifetime
    limit = f", at most {parts.most_readings:,} a slot" if parts.most_readings < math.inf else ""
    return {
        "mean harvest": f"{in_words(watts, 'W')} after the converter",
        "storage": f"{in_words(parts.usable, 'J')} usable, leaking {in_words(leak, 'W')} when full",
        "sleep": in_words(parts.sleep + parts.sleep_rise / 2, "W"),
        "a reading": in_words(parts.reading, "J") + limit,
    }


def scenario_fields(parts: Parts, given: Any) -> dict[str, Any]:
    arrival, harvested, lines = harvest_of(parts, given)
    watts = parts.efficiency * harvested
    base_load = parts.sleep + parts.drain
    if not parts.start:  # else it runs on that charge, for as long as it lasts
        _require_enough(parts, watts)
    _require_in_range(parts, watts)
    if not parts.start:
        _require_restart(parts, arrival.atoms(watts, math.inf, 256).values[-1])
    if isinstance(arrival, Measured):
        slots = f"{len(arrival.readings):,} of {written(parts.slot)}"
        account = {**given.account, "slots": slots, **lines, **_described(parts, watts)}
        arrival = arrival.model_copy(update={"account": account, "place": given.place})
    most = (parts.most_readings + 1e-6) * parts.reading / parts.usable  # clear of rounding
    return {
        "arrival": arrival,
        "channel": Static(),
        "reward": Readings(),
        "env": Env(
            max_discharge=most if most < 1 else None,
            leakage=min(-math.expm1(-parts.slot * parts.decay), 1 - 1e-9),
            base_load=base_load / watts,
            restart=parts.restart,
        ),
        "nmcr": watts * parts.slot / parts.usable,
        "nsnr_db": 10 * math.log10(watts * parts.slot / parts.reading),
        "nsnr_of": "harvest",
        "service_target": ServiceTarget(
            slots_a_day=round(DAY / parts.slot),
            interval=parts.interval / parts.slot,
            wait=parts.wait / parts.slot,
            wake=parts.wake / parts.slot / watts,
            margin=parts.margin,
            efficiency=parts.efficiency,
            sleep_share=parts.sleep / base_load if base_load else 1,
            sleep_in_leakage=min(parts.sleep_rise / parts.usable / (parts.decay or 1), 1),
            on_time=parts.on_time,
            silence_h=parts.silence / HOUR,
            start=parts.start,
            airtime=parts.airtime,
            gauge_error=parts.gauge_error,
        ),
    }
