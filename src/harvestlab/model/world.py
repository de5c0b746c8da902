"""What a node may know of its own world: hardware, reward and traffic, but no distribution."""

import functools
from dataclasses import dataclass

import numpy as np

from harvestlab.compiled.records import pack
from harvestlab.errors import InputError
from harvestlab.model import tabulating
from harvestlab.model.battery import Battery
from harvestlab.model.curves import Curves
from harvestlab.model.packets import Carried, Stairs
from harvestlab.model.rewards import (
    FORGIVEN,
    LARGEST,
    SMALLEST,
    Readings,
    Reward,
    fill_shannon_sums,
    is_shannon,
)
from harvestlab.model.settings import Floats
from harvestlab.model.slot import Packets
from harvestlab.model.survey import FINE, PROBES, energy_grid
from harvestlab.model.traffic import Saturated, TrafficPart
from harvestlab.model.traffic_table import TrafficTable, table_of

LEAST_JUMP = 1e-6  # relative; a smaller rise over a rounding error is a slope


@dataclass(frozen=True)
class World:
    battery: Battery
    reward: Reward
    gain_known: bool = True
    traffic: TrafficPart = Saturated()  # noqa: RUF009

    @property
    def has_traffic(self) -> bool:
        return self.traffic.rules is not None

    @property
    def is_log(self) -> bool:
        return is_shannon(self.reward)

    @property
    def needs_rescoring(self) -> bool:
        """Whether the reward that `slot.step` gives is only read from a polyline."""
        return not (self.is_log or self.has_traffic)

    def departures(self) -> list[str]:
        """How its battery and its link differ from the paper's."""
        reward = "whole readings" if isinstance(self.reward, Readings) else "another reward"
        found = {
            reward: not self.is_log,
            "leakage": self.battery.leakage,
            "a base load": self.battery.base_load,
            "a wake cost": self.battery.wake_cost,
            "a hidden gain": not self.gain_known,
        }
        return [name for name, is_there in found.items() if is_there]

    @property
    def is_as_in_paper(self) -> bool:
        """Whether it is as in the paper's world. That also needs a channel without memory."""
        return not self.departures()

    @property
    def top(self) -> float:
        """The most energy that can go into sending."""
        return self.battery.max_spend - self.battery.wake_cost

    def sent(self, spent: Floats) -> Floats:
        """The part of the spending that goes into sending."""
        wake_cost = self.battery.wake_cost
        return np.maximum(spent - wake_cost, 0.0) if wake_cost else spent

    def rates(self, gains: Floats, spent: Floats) -> Floats:
        """What a node that is up earns.

        A battery's level carries rounding errors. So an energy that is short of a user's threshold
        by no more than those counts as reaching it, as it does for the shipped rewards.
        """
        sent = self.sent(spent)
        rates = self.reward(gains, sent)
        if not self.reward.is_users:
            return rates
        try:
            nudged = self.reward(gains, sent * (1 + 2 * FORGIVEN))
        except InputError:  # it need not be defined for more energy than can be spent
            nudged = self.reward(gains, np.minimum(sent * (1 + 2 * FORGIVEN), self.top))
        return np.where(nudged - rates > LEAST_JUMP * np.abs(rates), nudged, rates)

    def fill_for_sums(self, out: Floats, gains: Floats, spent: Floats) -> None:
        """Fill out[row, slot] with rewards, where only each row's sum has to be right."""
        if self.is_log:
            fill_shannon_sums(out, gains, self.sent(spent))
        else:
            out[...] = self.rates(gains, spent)

    def curves(self, tolerance: float = FINE) -> Curves:
        return tabulating.for_any_gain(self.reward, self.top, tolerance)

    @functools.cached_property
    def packed_reward(self) -> Floats:
        """The reward's table, as `slot.step` takes it."""
        return pack(Curves.logarithm() if self.is_log else self.curves())

    @property
    def traffic_table(self) -> TrafficTable:
        return table_of(self.traffic)

    def in_packets(self) -> "World":
        """The world whose reward is the number of this traffic's packets that the link carries."""
        table = self.traffic_table
        return World(self.battery, Carried(reward=self.reward, size=table.size, most=table.most))

    @functools.cached_property
    def stairs(self) -> Stairs:
        return Stairs.of(self.in_packets().curves())

    @property
    def packets(self) -> Packets:
        return Packets(self.stairs, self.traffic_table)

    @functools.cached_property
    def packed_traffic(self) -> Floats | None:
        """The traffic's tables, as `slot.step` takes them. None without traffic."""
        return pack(self.packets) if self.has_traffic else None

    def check_packets(self, gains: Floats) -> None:
        """Refuse traffic whose packets are too large for the link ever to carry one."""
        if not self.in_packets().reward(gains[:, None], energy_grid(self.top, PROBES)).any():
            raise InputError(
                f"traffic.size={self.traffic_table.size:g} is more than a slot can earn, with the "
                f"{self.top:.4g} that it can send at a gain of {gains.max():.3g}: lower it, or "
                "give the transmitter more energy"
            )

    def check(self, gains: Floats) -> None:
        """Refuse a reward that is no function of each pair, or that spending cannot raise."""
        energies = self.top * np.linspace(0, 1, 65) ** 3
        values = self.reward(gains[:, None], energies)
        part = self.reward(gains[::-3, None], energies[-2::-5])
        if not np.allclose(part, values[::-3, -2::-5], rtol=1e-6, atol=1e-12):
            raise InputError(
                f"reward {self.reward.name} gave two values for one gain and energy; it must work "
                "on each pair alone, and draw no random numbers"
            )
        if not (values > values[:, :1]).any():  # it may pay only in a narrow window
            values = self.reward(gains[:, None], energy_grid(self.top, PROBES))
        if not (values > values[:, :1]).any():
            cure = "lower reward.snr_db" if hasattr(self.reward, "snr_db") else "check the reward"
            raise InputError(
                f"reward {self.reward.name}: no spending earns anything, up to the {self.top:.4g} "
                f"that a slot can send at a gain of {gains.max():.3g}; {cure}, or raise nsnr_db"
            )
        if not SMALLEST <= (size := np.abs(values).max()) <= LARGEST:
            raise InputError(
                f"reward {self.reward.name} reaches {size:.3g}, outside {SMALLEST:g} to "
                f"{LARGEST:g}: give it in another unit"
            )
