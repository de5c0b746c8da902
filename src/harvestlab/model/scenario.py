"""A scenario: everything about the world that a scheme is run in."""

import functools
import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticKnownError

from harvestlab.errors import InputError
from harvestlab.model.arrivals import Arrival, Chain, Uniform
from harvestlab.model.battery import Battery, Env
from harvestlab.model.channels import Channel, Rayleigh
from harvestlab.model.criterion import Criterion
from harvestlab.model.discrete import DiscreteDistribution
from harvestlab.model.distributions import as_part
from harvestlab.model.durations import seconds_of
from harvestlab.model.quantiles import Sampler, at_scores
from harvestlab.model.rewards import Reward, Shannon, is_shannon
from harvestlab.model.service_target import ServiceTarget
from harvestlab.model.settings import Floats, Number, Positive, Settings
from harvestlab.model.traffic import Age, Saturated, TrafficPart
from harvestlab.model.waiting import TRIAL_SLOTS, cap_for, trial
from harvestlab.model.world import World

# The range in which the solver has been checked. The least is a week of one-minute slots.
LEAST_NMCR, MOST_NMCR = 9.9e-5, 100
LEAST_DB, MOST_DB = -30, 60
MOST_GAIN = 100
PARTS = ("arrival", "channel", "reward", "traffic")
NO_TRAFFIC_ON_A_NODE = "traffic cannot be given with a node, which sends its own readings"
NEEDS_TIMES = "time stamps (see arrival.time_column and arrival.time_unit), or arrival=sunlight"


@functools.lru_cache(maxsize=16)
def _mean_to_capacity_ratio(arrival: Arrival, nmcr: float) -> float:
    return arrival.atoms(nmcr, 1.0, 64).mean


@functools.lru_cache(maxsize=16)
def _world(battery: Battery, reward: Reward, gain_known: bool, traffic: TrafficPart) -> World:
    return World(battery, reward, gain_known, traffic)


@functools.lru_cache(maxsize=16)
def _oldest_age(scenario: "Scenario") -> int:
    """The highest age in a trial of sending as soon as possible."""
    slots, rng = scenario.arrival.recorded_slots or TRIAL_SLOTS, np.random.default_rng(0)
    gains = scenario.channel.sampler(rng)(slots)
    arrivals = scenario.battery.usable(scenario.harvest(rng)(slots))
    draws = np.column_stack([gains, arrivals, rng.random(slots)])
    assert scenario.world.packed_traffic is not None
    return int(trial(0, scenario.world.packed_traffic, scenario.battery, draws)[1])


def _levels_for(capacity: Any, arrival: Arrival, nsnr_of: str) -> dict[str, float]:
    """The capacity, NMCR and NSNR of a battery that takes the arrivals as they are given."""
    try:
        capacity = TypeAdapter(Positive).validate_python(capacity)
    except ValidationError:
        raise InputError(f"capacity={capacity!r} should be a number above 0") from None
    arrival.check(1.0)
    if (mean := arrival.given_mean) is None:
        raise InputError(
            f"capacity={capacity:g} takes the arrivals as they are given, but {arrival.name} "
            "arrivals have no size of their own: use arrival=table, or nmcr and nsnr_db"
        )
    nmcr = float(f"{mean / capacity:.13g}")
    if not LEAST_NMCR <= nmcr <= MOST_NMCR:
        raise InputError(
            f"capacity={capacity:g} is {capacity / mean:,.4g} times the mean arrival of "
            f"{mean:.4g}, outside {1 / MOST_NMCR:g} to {int(1 / LEAST_NMCR):,}"
        )
    stored = mean if nsnr_of == "harvest" else arrival.atoms(mean, capacity, 256).mean
    if not LEAST_DB <= (nsnr_db := round(10 * math.log10(stored), 10)) <= MOST_DB:
        raise InputError(
            f"with capacity={capacity:g} a slot's mean arrival gives an SNR of {nsnr_db:.3g} dB, "
            f"outside {LEAST_DB} to {MOST_DB}: give the energies in a unit that makes 0 dB"
        )
    return {"given_capacity": capacity, "nmcr": nmcr, "nsnr_db": nsnr_db}


class Scenario(Settings):
    """Arrivals, channel, hardware, reward and traffic.

    NMCR and NSNR together fix the capacity, and the arrivals are scaled to them. With `capacity`
    in their place nothing is scaled, and those two are worked out.
    """

    service_target: ServiceTarget | None = None  # if it stands for a real node
    arrival: Arrival = Uniform()
    channel: Channel = Rayleigh()
    env: Env = Env()
    nmcr: Annotated[Number, Field(le=MOST_NMCR)] = 0.5  # E[E] / c
    nsnr_db: Annotated[Number, Field(le=MOST_DB)] = 10.0  # 10 log10 E[min(E, c)]
    nsnr_of: Literal["stored", "harvest"] = "stored"  # "harvest" is 10 log10 E[E], whatever c is
    reward: Reward = Shannon()
    traffic: TrafficPart = Saturated()
    given_capacity: Positive | None = None  # what `capacity=` leaves

    @field_validator("nmcr", "nsnr_db")
    @classmethod
    def _within_reach(cls, value: float, info: ValidationInfo) -> float:
        """A node may lie below the solver's range. It is then run without an optimum."""
        least = LEAST_NMCR if info.field_name == "nmcr" else LEAST_DB
        if value < least and not info.data.get("service_target"):
            raise PydanticKnownError("greater_than_equal", {"ge": least})
        return value

    @model_validator(mode="before")
    @classmethod
    def _with_users_parts(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: as_part(key, value) if key in PARTS else value for key, value in given.items()}

    @model_validator(mode="before")
    @classmethod
    def _with_battery(cls, given: Any) -> Any:
        """`battery="6h"` stands for the NMCR at which it holds six hours of the mean harvest."""
        if not isinstance(given, dict) or "battery" not in given:
            return given
        given = dict(given)
        if (battery := given.pop("battery")) is None:
            return given
        if "nmcr" in given:
            raise InputError("battery and nmcr both set the battery's size: give only one of them")
        seconds = seconds_of(battery, "battery")
        step = getattr(given.get("arrival"), "slot_seconds", None)
        if step is None:
            raise InputError(f"battery={battery} needs {NEEDS_TIMES}; or use nmcr in its place")
        if not LEAST_NMCR <= step / seconds <= MOST_NMCR:
            cure = (
                "a shorter one, or a longer arrival.resample" if step < seconds else "a longer one"
            )
            raise InputError(
                f"battery={battery} is {seconds / step:,.4g} slots of {step:g} s, outside "
                f"{1 / MOST_NMCR:g} to {int(1 / LEAST_NMCR):,}: choose {cure}"
            )
        return {**given, "nmcr": step / seconds}

    @model_validator(mode="before")
    @classmethod
    def _with_capacity(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "capacity" not in given:
            return given
        given = dict(given)
        if (capacity := given.pop("capacity")) is None:
            return given
        for key in ("nmcr", "nsnr_db", "battery"):
            if given.get(key) is not None:
                raise InputError(f"capacity takes the place of {key}: give only one of them")
        arrival = as_part("arrival", given.get("arrival", Uniform()))
        levels = _levels_for(capacity, arrival, given.get("nsnr_of", "stored"))
        return {**given, "arrival": arrival, **levels}

    @model_validator(mode="before")
    @classmethod
    def _with_node(cls, given: Any) -> Any:
        """A `node` stands for all the fields but the arrivals, which it cuts into its own slots."""
        if not isinstance(given, dict) or "node" not in given:
            return given
        given = dict(given)
        if (node := given.pop("node")) is None:
            return given
        if not hasattr(node, "translated"):
            raise InputError(f"node={node!r} should be an hl.Node")
        if as_part("traffic", given.pop("traffic", None)).rules is not None:
            raise InputError(NO_TRAFFIC_ON_A_NODE)
        return node.translated(given.pop("arrival", None), given)

    def model_post_init(self, context: Any) -> None:
        self.arrival.check(self.nmcr)
        self.channel.check()
        if (self.env.base_load or self.env.wake_cost) and not self.starting_charge:
            self._check_hardware()
        if self.channel.is_users and not self.is_papers_world:
            self._check_gains()
        if not is_shannon(self.reward):
            self.world.check(self._likely_gains())
        if self.has_traffic:
            if not self.env.gain_known:
                raise InputError("traffic needs a known gain: drop env.gain_known=false")
            self.world.check_packets(self._likely_gains())
        if isinstance(self.traffic, Age) and (self.traffic.cap is None or self.traffic.counts_on):
            cap = cap_for(self._oldest_age(), self.channel.has_memory)
            vars(self)["traffic"] = self.traffic.model_copy(update={"cap": cap, "counts_on": True})

    def _oldest_age(self) -> int:
        assert isinstance(self.traffic, Age)
        uncapped = self.traffic.model_copy(update={"cap": 2, "counts_on": True})
        return _oldest_age(self.model_copy(update={"traffic": uncapped}))

    def _likely_gains(self) -> Floats:
        return at_scores(self.channel.quantile, np.linspace(-4.5, 4.5, 37))

    def _check_gains(self) -> None:
        """Outside the paper's world, policies read the reward from a table over the gain."""
        if not 1 / MOST_GAIN <= (mean := self.channel.atoms(32).mean) <= MOST_GAIN:
            raise InputError(
                f"channel {self.channel.name} has a mean gain of {mean:.3g}, outside "
                f"{1 / MOST_GAIN:g} to {MOST_GAIN}: scale it to about 1, and set the SNR by nsnr_db"
            )

    def _highest_when_down(self, arrivals: DiscreteDistribution) -> float:
        """The level that leakage never, or almost never, lets a node that spends nothing pass."""
        leakage, largest = self.env.leakage, float(arrivals.values[-1])
        if self.arrival.correlated:
            return largest / leakage
        variance = arrivals.weights @ (arrivals.values - arrivals.mean) ** 2
        spread = float(np.sqrt(variance / (leakage * (2 - leakage))))
        return min(largest / leakage, arrivals.mean / leakage + 3 * spread + largest)

    def _check_hardware(self) -> None:
        env, battery = self.env, self.battery
        if battery.wake_cost >= battery.max_spend:
            raise InputError(
                f"env.wake_cost={env.wake_cost:g} takes all that a slot can spend, which is "
                f"{battery.max_spend / (self.nmcr * self.capacity):.4g} mean arrivals"
            )
        if not battery.base_load:
            return
        usable = self.usable_arrivals(256, headroom=1e6 * battery.capacity)
        slack = 1e-3 if len(usable.values) > 1 else -1e-9  # a steady node could never even go down
        if battery.base_load > usable.mean * (1 + slack):
            raise InputError(
                f"env.base_load={env.base_load:g} takes all of the harvest: the node gets "
                f"{usable.mean / (self.nmcr * self.capacity):.3g} mean arrivals in a slot"
            )
        if battery.leakage and (most := self._highest_when_down(usable)) <= battery.restart:
            raise InputError(
                f"env.restart={env.restart:g} is out of reach: with env.leakage={env.leakage:g}, "
                f"a node that is down stays below {most / battery.capacity:.3g} of the capacity"
            )

    @property
    def starting_charge(self) -> float | None:
        """The share of its storage that a node starts with, if its owner has said so."""
        return self.service_target.start if self.service_target else None

    @property
    def beyond_solver(self) -> str | None:
        """Why no optimum and no ceiling can be computed here, if that is so."""
        age = self.traffic
        if isinstance(age, Age) and age.counts_on and (oldest := self._oldest_age()) >= age.states:
            return f"ages reach {oldest:,} slots, and the solver can follow them to {age.cap:,}"
        if self.nmcr < LEAST_NMCR:
            return f"the storage holds over {int(1 / LEAST_NMCR):,} slots of the mean harvest"
        if self.nsnr_db < LEAST_DB:
            return "a slot's mean harvest pays for less than a thousandth of a reading"
        try:
            if self.starting_charge:
                self._check_hardware()
        except InputError:
            return "the node could not run without its starting charge"
        return None

    @property
    def has_traffic(self) -> bool:
        return self.traffic.rules is not None

    @property
    def criterion(self) -> Criterion:
        return Criterion.COST if self.has_traffic else Criterion.THROUGHPUT

    @property
    def unit(self) -> str:
        """The unit of the throughput."""
        return (self.world.in_packets() if self.has_traffic else self).reward.unit

    @property
    def has_users_parts(self) -> bool:
        return any(getattr(self, key).is_users for key in PARTS)

    def renewed(self) -> "Scenario":
        """This scenario, with any users' parts replaced by copies for which nothing is cached."""
        return self.model_copy(update={key: getattr(self, key).renewed() for key in PARTS})

    @property
    def capacity(self) -> float:
        """The nominal capacity c, from the arrivals before any limit or loss."""
        if self.given_capacity:
            return self.given_capacity
        mcr = self.nmcr
        if self.nsnr_of == "stored":
            mcr = _mean_to_capacity_ratio(self.arrival, self.nmcr)
        return float(f"{10 ** (self.nsnr_db / 10) / mcr:.12g}")  # drops quadrature noise

    @property
    def battery(self) -> Battery:
        battery = self.env.battery(self.capacity, self.nmcr)
        if self.service_target is None:
            return battery
        return battery._replace(
            whole=1.0, drain=(1 - self.service_target.sleep_share) * battery.base_load
        )

    @property
    def world(self) -> World:
        return _world(self.battery, self.reward, self.env.gain_known, self.traffic)

    def departures(self) -> list[str]:
        """How it differs from the paper's world, in which water-filling is optimal."""
        found = {"fading with memory": self.channel.has_memory, "traffic": self.has_traffic}
        return self.world.departures() + [name for name, is_there in found.items() if is_there]

    @property
    def is_papers_world(self) -> bool:
        return not self.departures()

    @property
    def forecast_noise(self) -> float:
        """Standard deviation of the energy forecast's error, in usable energy."""
        return self.env.lookahead_noise * self.capacity * self.battery.efficiency

    @property
    def _scaling(self) -> tuple[float, float]:
        """The mean to ask the arrivals for, and the energy that one unit of their answer is.

        Arrivals that are taken as given keep their own mean, so that no rounding touches them.
        """
        if self.given_capacity and (mean := self.arrival.given_mean):
            return mean, 1.0
        return self.nmcr, self.capacity

    def harvest(self, rng: np.random.Generator) -> Sampler:
        """A stream of the arrivals, before any limit or loss."""
        mean, unit = self._scaling
        sample = self.arrival.sampler(mean, rng)
        return lambda n: sample(n) * unit

    def usable_chain(self) -> Chain:
        """The chain of the usable energy, if the arrivals are one."""
        mean, unit = self._scaling
        amounts, transition = self.arrival.chain(mean)
        return Chain(self.battery.usable(amounts * unit), transition)

    def usable_arrivals(self, count: int, headroom: float = 0.0) -> DiscreteDistribution:
        """A slot's usable energy, capped at what fills the battery plus `headroom`."""
        battery, (mean, unit) = self.battery, self._scaling
        unit *= battery.efficiency
        cap = min(battery.filling_arrival + headroom, battery.max_charge)
        return self.arrival.atoms(mean, cap / unit, count).scaled(unit)
