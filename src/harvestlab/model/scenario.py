"""A scenario: everything about the world that a scheme is run in."""

import functools
import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, model_validator

from harvestlab.errors import InputError
from harvestlab.model.arrivals import Arrival, Bernoulli, Chain, Constant, Exponential, Uniform
from harvestlab.model.battery import Battery, Env
from harvestlab.model.channels import Channel, Rayleigh, Scaled
from harvestlab.model.distributions import DiscreteDistribution, Sampler, at_scores
from harvestlab.model.durations import seconds_of
from harvestlab.model.objective import Objective
from harvestlab.model.observation import LAST_ARRIVAL
from harvestlab.model.own_parts import as_part
from harvestlab.model.rewards import Reward, Shannon, is_shannon
from harvestlab.model.settings import DISPLACES, Floats, Number, Positive, Settings
from harvestlab.model.shift import Shift
from harvestlab.model.world import Saturated, World

# The range in which the solver has been checked. The least is a week of one-minute slots.
LEAST_NMCR = 9.9e-5
MOST_NMCR = 100
LEAST_DB = -30
MOST_DB = 60
MOST_GAIN = 100
PARTS = ("arrival", "channel", "reward", "traffic")
INDEPENDENT: dict[str, type[Arrival]] = {
    kind.__name__.lower(): kind for kind in (Uniform, Exponential, Bernoulli, Constant)
}
NEEDS_TIMES = "time stamps (see arrival.time_column and arrival.time_unit), or arrival=sunlight"


@functools.lru_cache(maxsize=16)
def _mean_to_capacity_ratio(arrival: Arrival, nmcr: float) -> float:
    return arrival.atoms(nmcr, 1.0, 64).mean


@functools.lru_cache(maxsize=16)
def _world(traffic: Saturated, battery: Battery, reward: Reward, gain_known: bool) -> World:
    return traffic.world(battery, reward, gain_known)


def _nmcr_for(battery: Any, step: float | None) -> float:
    """`battery="6h"` stands for the NMCR at which it holds six hours of the mean harvest."""
    seconds = seconds_of(battery, "battery")
    if step is None:
        raise InputError(f"battery={battery} needs {NEEDS_TIMES}; or use nmcr in its place")
    if not LEAST_NMCR <= step / seconds <= MOST_NMCR:
        raise InputError(
            f"battery={battery} is {seconds / step:,.4g} slots of {step:g} s, outside "
            f"{1 / MOST_NMCR:g} to {int(1 / LEAST_NMCR):,}: choose another, or arrival.resample"
        )
    return step / seconds


def _levels_for(capacity: Any, arrival: Arrival, nsnr_of: str) -> dict[str, float]:
    """The capacity, NMCR and NSNR of a battery that takes the arrivals as they are given."""
    try:
        capacity = TypeAdapter(Positive).validate_python(capacity)
    except ValidationError:
        raise InputError(f"capacity={capacity!r} should be a number above 0") from None
    arrival.check(1.0)
    mean = arrival.given_mean
    if mean is None:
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

    A node or traffic makes it an extension's subclass, which overrides the methods from `objective`
    on.
    """

    arrival: Arrival = Uniform()
    channel: Channel = Rayleigh()
    env: Env = Env()
    nmcr: Annotated[Number, Field(ge=LEAST_NMCR, le=MOST_NMCR)] = 0.5  # E[E] / c
    nsnr_db: Annotated[Number, Field(ge=LEAST_DB, le=MOST_DB)] = 10.0  # 10 log10 E[min(E, c)]
    nsnr_of: Literal["stored", "harvest"] = "stored"  # "harvest" is 10 log10 E[E], whatever c is
    reward: Reward = Shannon()
    traffic: Saturated = Saturated()
    shift: Shift = Shift()
    given_capacity: Positive | None = None  # what `capacity=` leaves
    given_scaling: tuple[float, float] | None = None  # what a shift leaves: see `_scaling`
    knows_shift: bool = False  # as only the reference does

    def __new__(cls, **given: Any) -> Self:
        """`node` is no field of this class: like traffic, it chooses an extension's subclass."""
        owner = given.get("node") or as_part("traffic", given.get("traffic") or Saturated())
        return super().__new__(getattr(owner, "scenario_class", cls))

    @model_validator(mode="before")
    @classmethod
    def _as_fields(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = {key: value for key, value in given.items() if value is not None}
        given |= {key: as_part(key, given[key]) for key in PARTS if key in given}
        for key, others in DISPLACES.items():
            for other in filter(given.__contains__, others if key in given else ()):
                raise InputError(f"{key} takes the place of {other}: give only one of them")
        arrival = given.get("arrival", Uniform())
        if "battery" in given:
            given["nmcr"] = _nmcr_for(given.pop("battery"), arrival.slot_seconds)
        if "capacity" in given:
            given |= _levels_for(given.pop("capacity"), arrival, given.get("nsnr_of", "stored"))
        return given

    def model_post_init(self, context: Any) -> None:
        self._check_world()
        if self.env.gain_error_db and not self.env.gain_known:
            raise InputError("env.gain_error_db needs a gain to see: drop env.gain_known=false")
        if self.shift.changed_keys:
            self._check_shift()

    def _check_shift(self) -> None:
        shift = self.shift
        keys = " and ".join(shift.changed_keys)
        if self.arrival.optimum_sees not in ((), (LAST_ARRIVAL,)) or self.arrival.recording:
            raise InputError(f"{keys} cannot be used on a trace or on arrivals with a daily cycle")
        if shift.arrival and self.arrival.correlated:
            raise InputError(f"shift.arrival needs independent arrivals, not {self.arrival.name}")
        nmcr = self.nmcr * shift.harvest
        nsnr_db = self.nsnr_db + 10 * math.log10(shift.harvest) + shift.gain_db
        if not (LEAST_NMCR <= nmcr <= MOST_NMCR and LEAST_DB <= nsnr_db <= MOST_DB):
            raise InputError(
                f"after {keys}, the NMCR is {nmcr:g} and the NSNR {nsnr_db:.3g} dB; they must lie "
                f"from {LEAST_NMCR:.0g} to {MOST_NMCR}, and from {LEAST_DB} to {MOST_DB}"
            )
        try:
            self.after_shift._check_world()
        except InputError as error:
            raise InputError(f"after {keys}, {error}") from None

    def _check_world(self) -> None:
        self.arrival.check(self.nmcr)
        self.channel.check()
        self._check_hardware()
        if self.channel.is_users and not self.is_papers_world:
            self._check_gains()
        if not is_shannon(self.reward):
            self.world.check(self._likely_gains())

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
        leakage = self.env.leakage
        largest = float(arrivals.values[-1])
        if self.arrival.correlated:
            return largest / leakage
        variance = arrivals.weights @ (arrivals.values - arrivals.mean) ** 2
        spread = float(np.sqrt(variance / (leakage * (2 - leakage))))
        return min(largest / leakage, arrivals.mean / leakage + 3 * spread + largest)

    def _check_hardware(self) -> None:
        env = self.env
        battery = self.battery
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

    def renewed(self) -> "Scenario":
        """This scenario, with any users' parts replaced by copies for which nothing is cached."""
        return self.model_copy(update={key: getattr(self, key).renewed() for key in PARTS})

    @property
    def after_shift(self) -> Self:
        """The world of the scored slots, as one that never changes."""
        shift = self.shift
        if not shift.changed_keys:
            return self
        arrival = self.arrival
        mean, unit = self._scaling
        if shift.arrival:
            arrival = INDEPENDENT[shift.arrival]()
            mean = self.nmcr
            unit = self.capacity
        changes = {
            "arrival": arrival,
            "channel": Scaled(channel=self.channel, factor=shift.gain),
            "given_capacity": self.capacity,
            "given_scaling": (mean, unit * shift.harvest),
        }
        return self.before_shift.model_copy(update=changes)

    @property
    def before_shift(self) -> Self:
        return self.model_copy(update={"shift": Shift(), "knows_shift": False})

    @property
    def misleads(self) -> list[str]:
        """In a few words each, the ways in which a scheme knows less than the reference."""
        ways = {
            "old world": self.shift.changed_keys and not self.knows_shift,
            "noisy view": self.env.gain_error_db or self.env.battery_error,
        }
        return [way for way, applies in ways.items() if applies]

    @property
    def for_reference(self) -> Self:
        """The same paths, for a player that sees the truth and knows of any shift."""
        env = self.env.model_copy(update={"gain_error_db": 0.0, "battery_error": 0.0})
        return self.model_copy(update={"env": env, "knows_shift": bool(self.shift.changed_keys)})

    @property
    def as_known(self) -> Self:
        """The world for which a player's optimum is solved."""
        return (self.after_shift if self.knows_shift else self.before_shift).for_reference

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
        return self.env.battery(self.capacity, self.nmcr)

    @property
    def world(self) -> World:
        return _world(self.traffic, self.battery, self.reward, self.env.gain_known)

    @property
    def is_papers_world(self) -> bool:
        """Whether water-filling is optimal."""
        return self.world.is_as_in_paper and not self.channel.has_memory

    @property
    def forecast_noise(self) -> float:
        """Standard deviation of the energy forecast's error, in usable energy."""
        return self.env.lookahead_noise * self.capacity * self.battery.efficiency

    @property
    def _scaling(self) -> tuple[float, float]:
        """The mean to ask the arrivals for, and the energy that one unit of their answer is.

        Arrivals that are taken as given keep their own mean, so that no rounding touches them.
        """
        if self.given_scaling:
            return self.given_scaling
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
        battery = self.battery
        (mean, unit) = self._scaling
        unit *= battery.efficiency
        cap = min(battery.filling_arrival + headroom, battery.max_charge)
        return self.arrival.atoms(mean, cap / unit, count).scaled(unit)

    @property
    def objective(self) -> Objective:
        return Objective()

    @property
    def starting_charge(self) -> float | None:
        """The share of the capacity with which a run starts. None for a random one."""
        return self.arrival.starting_charge

    @property
    def beyond_solver(self) -> str | None:
        """Why no optimum and no ceiling can be computed here, if that is so."""
        return None

    def with_arrival(self, part: Arrival) -> Self:
        """The same world on a part of its arrivals."""
        return self.model_validate(self.fields() | {"arrival": part})

    def solver(self, sees: Collection[str]) -> Any:
        return self.arrival.solver(self, sees)

    def suited(self, scheme: Any) -> Any:
        """The scheme in the form that runs here. Raises `InputError` if it has none."""
        return scheme

    def chosen(self, scheme: Any, protocol: Any) -> Any:
        """The scheme, with any settings that only trial runs can choose."""
        return scheme

    def as_played_by(self, scheme: Any) -> "Scenario":
        """With whatever running that scheme costs."""
        return self

    def tallies(self, player: Any) -> dict[str, Any]:
        return self.arrival.tallies(player)

    def caveats(self, scheme: Any, protocol: Any) -> list[Any]:
        return self.arrival.caveats(scheme, self, protocol)
