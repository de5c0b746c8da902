"""The stable names of the shipped classes, as written in `_target_` and in stored jobs.

`harvestlab.RcaRl` means that class wherever it lives, so moving one changes only its row here.
"""

from typing import Any, NamedTuple


class Home(NamedTuple):
    module: str
    first_release: str | None = None  # its module then, by which YAML and stored jobs may name it


_CLASSES = {
    ("Uniform", "Exponential", "Bernoulli", "Constant", "Markov"): Home(
        "model.arrivals", "model.arrivals"
    ),
    ("Table",): Home("model.table"),
    ("Sunlight",): Home("model.sunlight"),
    ("Solar",): Home("traces.packaged"),
    ("Continual",): Home("simulation.protocols"),
    ("Trace", "Wind"): Home("traces.reader", "model.traces.reader"),
    ("Rayleigh", "Static", "Rician", "Nakagami"): Home("model.channels", "model.channels"),
    ("Lognormal",): Home("model.channels"),
    ("Shannon", "Packet", "Modes", "Readings"): Home("model.rewards"),
    ("Saturated", "Age", "Queue"): Home("model.traffic"),
    ("BestEffort", "AgeThreshold"): Home("schemes.traffic"),
    ("DpLearnTraffic", "DpLearnMTraffic"): Home("schemes.dp_learn.stationary"),
    ("Env",): Home("model.battery", "model.battery"),
    ("Online", "Episodes"): Home("simulation.protocols", "simulation.protocols"),
    ("Greedy", "FixedFraction", "TwoPiece", "Maximin"): Home(
        "schemes.classical", "schemes.classical"
    ),
    ("OcaOl", "RcaOl", "OcaOlSa", "RcaOlSa", "RcaOlaA"): Home(
        "schemes.clipped_affine", "schemes.clipped_affine"
    ),
    ("RcaRl", "RcaRlElk", "RcaRlClk", "RcaRlEclk", "RcaRlM", "RcaRlMp"): Home(
        "schemes.rca_rl.schemes", "schemes.rca_rl"
    ),
    ("Lyapunov",): Home("schemes.lyapunov", "schemes.lyapunov"),
    ("DpLearn", "DpLearnM"): Home("schemes.dp_learn.stationary", "schemes.dp_learn"),
    ("DpLearnDaily",): Home("schemes.dp_learn.daily"),
    ("DpLearnLight",): Home("schemes.light.scheme"),
    ("WaterLevel",): Home("schemes.baselines.water_level"),
    ("EwmaMpc", "WcmaMpc"): Home("schemes.baselines.mpc"),
    ("LqTracker",): Home("schemes.baselines.lq_tracker"),
    ("QLearning",): Home("schemes.baselines.q_learning"),
    ("FixedInterval", "Thresholds"): Home("schemes.firmware"),
    ("Reserve",): Home("schemes.reserve"),
    ("Node",): Home("node.hardware"),
    ("DailyOpt",): Home("schemes.optimal"),
    ("Dqn", "Ppo", "Td3"): Home("schemes.deep.schemes", "schemes.deep.settings"),
    ("StableBaselines",): Home("schemes.deep.named"),
    ("Opt", "OptElk", "OptClk", "OptEclk", "IidOpt", "MarkovOpt", "Offline"): Home(
        "schemes.optimal", "schemes.optimal"
    ),
}

IMPORT_PATHS = {
    f"harvestlab.{name}": f"harvestlab.{home.module}.{name}"
    for names, home in _CLASSES.items()
    for name in names
}
_STABLE_NAMES = {
    f"harvestlab.{module}.{name}": f"harvestlab.{name}"
    for names, home in _CLASSES.items()
    for name in names
    for module in home
    if module is not None
}


def stable_name(path: str) -> str:
    """The one name of a shipped class, however it was written. Any other path stays as it is."""
    return _STABLE_NAMES.get(path, path)


def name_of(instance: Any) -> str:
    return stable_name(f"{type(instance).__module__}.{type(instance).__qualname__}")


def import_path(name: str) -> str:
    return IMPORT_PATHS.get(name, name)
