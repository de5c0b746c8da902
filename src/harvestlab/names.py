"""The public names. A class that YAML files or stored jobs call `harvestlab.X` is also `hl.X`."""

import functools
from collections.abc import Iterator, Mapping, Sequence

from harvestlab import extensions

# By module. Each is imported on first use, so that a command pays only for what it needs.
HOMES = {
    "errors": ("HarvestlabError",),
    "model.arrivals": (
        "Arrival",
        "Bernoulli",
        "Constant",
        "Exponential",
        "Markov",
        "Table",
        "Uniform",
    ),
    "model.battery": ("Env",),
    "model.channels": ("Channel", "Lognormal", "Nakagami", "Rayleigh", "Rician", "Static"),
    "model.objective": ("Objective",),
    "model.observation": ("Observation",),
    "model.rewards": ("Modes", "Packet", "Shannon"),
    "model.scenario": ("Scenario",),
    "model.shift": ("Shift",),
    "model.world": ("Saturated",),
    "schemes.base": ("CompiledScheme", "Scheme", "System"),
    "schemes.classical": ("FixedFraction", "Greedy", "Maximin", "TwoPiece"),
    "schemes.elementwise": ("oca", "rca", "relative_value"),
    "schemes.lyapunov": ("Lyapunov",),
    "schemes.clipped_affine": ("OcaOl", "OcaOlSa", "RcaOl", "RcaOlSa", "RcaOlaA"),
    "schemes.rca_rl.schemes": ("RcaRl", "RcaRlClk", "RcaRlEclk", "RcaRlElk", "RcaRlM", "RcaRlMp"),
    "schemes.dp_learn.stationary": ("DpLearn", "DpLearnM"),
    "schemes.deep.schemes": ("Dqn", "Ppo", "Sac", "StableBaselines", "Td3"),
    "schemes.optimal": ("DailyOpt", "IidOpt", "MarkovOpt", "Opt", "OptClk", "OptEclk", "OptElk"),
    "simulation.protocols": ("Continual", "Episodes", "Online"),
    "api.evaluating": ("evaluate", "scheme", "solve"),
    "api.stored": ("load_policy", "load_results", "plot"),
}
PREFIX = "harvestlab."


def _listed(package: str, table: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, str]]:
    return ((name, package + module) for module, names in table.items() for name in names)


def homes() -> Iterator[tuple[str, str]]:
    """Each name, with its module. The core's come first, so they load no extension."""
    yield from _listed(PREFIX, HOMES)
    for extension in extensions.each():
        yield from _listed(f"{extension.__name__}.", extension.HOMES)


@functools.cache
def home_of(name: str) -> str | None:
    return next((module for known, module in homes() if known == name), None)


@functools.cache
def extension_of(target: str) -> str | None:
    """The extension that owns a class such as `harvestlab.Age`, if any does."""
    home = target.startswith(PREFIX) and home_of(target.removeprefix(PREFIX))
    return home.split(".")[2] if home and home.startswith(extensions.__name__) else None


def is_ours(thing: object) -> bool:
    """Whether a class or a function is harvestlab's, and not a user's."""
    return thing.__module__.startswith(PREFIX)


def name_of(instance: object) -> str:
    """The `_target_` of an object's class."""
    kind = type(instance)
    return PREFIX + kind.__name__ if is_ours(kind) else f"{kind.__module__}.{kind.__qualname__}"
