"""Experiments on power control for energy-harvesting radios. `names` lists the public API."""

import importlib
import importlib.util
from typing import Any

import gymnasium

from harvestlab import names

gymnasium.register(
    "harvestlab/PowerControl-v0", "harvestlab.simulation.environment:PowerControlEnv"
)


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    # Python also asks here for a module that it is about to import.
    if importlib.util.find_spec(f"{__name__}.{name}") or not (module := names.home_of(name)):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(module), name)


def __dir__() -> list[str]:
    return sorted(name for name, _ in names.homes())
