"""A node's file describes one storage. These rules keep its figures from passing for another's."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from harvestlab.errors import InputError
from harvestlab.model.durations import DAY
from harvestlab.model.units import Dimension, spelt
from harvestlab.node.datasheet import STORAGE, is_cell, leakage_of, measured, uses_span

LEAKY, TIGHT = 30 * DAY, 100 * DAY  # time constants: no cell is below one, no capacitor above


def without_unused(settings: Mapping[str, Any], typed: Collection[str] = ()) -> dict[str, Any]:
    """A node's settings, less any voltages that have no effect and that the user did not type."""
    if uses_span(spelt(str(settings.get("storage"))), settings.get("voltage")):
        return dict(settings)
    return {**settings, **{key: None for key in ("full", "empty") if f"node.{key}" not in typed}}


def for_typed_storage(settings: Mapping[str, Any], typed: Collection[str]) -> dict[str, Any]:
    """A node's settings, where the keys `typed` override those of its file.

    A storage that has kept the leakage of another kind of storage is refused.
    """
    if not {"node.storage", "node.voltage"} & set(typed):
        return dict(settings)
    storage, leakage = spelt(str(settings.get("storage"))), settings.get("leakage")
    is_kept = "node.storage" in typed and "node.leakage" not in typed and leakage is not None
    lifetime = leakage_of(spelt(str(leakage)))[0] if is_kept else math.nan
    if is_cell(storage) and lifetime < LEAKY:
        raise InputError(
            f"node.storage={storage} is a cell, but node.leakage={leakage} is the capacitor's: "
            "start from node=lora_cell, or give node.voltage and node.leakage, such as 2%/month"
        )
    is_capacitor = measured("storage", storage, STORAGE).dimension is Dimension.CAPACITANCE
    if is_capacitor and TIGHT < lifetime < math.inf:
        raise InputError(
            f"node.storage={storage} is a capacitor, but node.leakage={leakage} is the cell's: "
            "start from node=lora_supercap, or give node.leakage, such as 78uA"
        )
    return without_unused(settings, typed)
