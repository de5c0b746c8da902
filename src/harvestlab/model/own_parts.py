"""Frozen SciPy distributions as a channel or as arrivals, and a plain callable as a reward."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from harvestlab.errors import InputError
from harvestlab.model.arrivals import Arrival
from harvestlab.model.channels import Channel
from harvestlab.model.rewards import Function, Reward
from harvestlab.model.settings import Floats, Part
from harvestlab.model.world import Saturated


class _Frozen(Part):
    wraps_users: ClassVar[bool] = True

    distribution: Any

    @property
    def name(self) -> str:
        return str(getattr(getattr(self.distribution, "dist", None), "name", "distribution"))

    def quantile(self, level: Floats) -> Floats:
        return np.asarray(self.distribution.ppf(level), dtype=float)

    def sample(self, rng: Generator, n: int) -> Floats:
        return np.asarray(self.distribution.rvs(size=n, random_state=rng), dtype=float)


class FrozenChannel(_Frozen, Channel):
    pass


class FrozenArrival(_Frozen, Arrival):
    pass


def as_part(key: str, given: Any) -> Any:
    """What a user gave for `key`, as the class that a scenario holds."""
    base = {"arrival": Arrival, "channel": Channel, "reward": Reward, "traffic": Saturated}[key]
    if isinstance(given, base):
        return given
    if key == "reward":
        if isinstance(given, type) or not callable(given):
            raise InputError(f"reward={given!r} should be a function of gain and energy")
        return Function(function=given)
    if key == "traffic":
        if isinstance(given, type) or not hasattr(given, "as_part"):
            raise InputError(
                f"traffic={given!r} should be an instance of hl.Traffic, as hl.Age() is"
            )
        return given.as_part()
    if not (hasattr(given, "ppf") and hasattr(given, "rvs")):
        raise InputError(
            f"{key}={given!r} should be an instance of hl.{base.__name__}, or a frozen SciPy "
            "distribution such as scipy.stats.gamma(2)"
        )
    return (FrozenChannel if key == "channel" else FrozenArrival)(distribution=given)
