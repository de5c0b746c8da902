"""Experiments on power control for energy-harvesting radios. `__all__` is the public API."""

import importlib
from typing import Any

import gymnasium

# Imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "errors": ("HarvestlabError",),
    "model.arrivals": ("Arrival", "Bernoulli", "Constant", "Exponential", "Markov", "Uniform"),
    "model.sunlight": ("Sunlight",),
    "model.table": ("Table",),
    "model.traffic": ("Age", "Queue", "Traffic"),
    "model.battery": ("Env",),
    "model.channels": ("Channel", "Lognormal", "Nakagami", "Rayleigh", "Rician", "Static"),
    "model.rewards": ("Modes", "Packet", "Shannon"),
    "model.observation": ("Observation",),
    "model.scenario": ("Scenario",),
    "node.hardware": ("Node",),
    "schemes.base": ("CompiledScheme", "Scheme", "System"),
    "simulation.protocols": ("Continual", "Episodes", "Online"),
    "api.evaluating": ("evaluate", "solve"),
    "api.building": ("read_trace", "scheme"),
    "api.plotting": ("plot",),
    "api.stored": ("load_policy", "load_results"),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)

gymnasium.register(
    "harvestlab/PowerControl-v0", "harvestlab.simulation.environment:PowerControlEnv"
)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
