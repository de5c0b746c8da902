"""What a node may know of its own world: hardware, reward and traffic, but no distribution."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from harvestlab.compiled.records import pack
from harvestlab.errors import InputError
from harvestlab.model import tabulating
from harvestlab.model.battery import Battery
from harvestlab.model.curves import Curves
from harvestlab.model.rewards import (
    FORGIVEN,
    LARGEST,
    SMALLEST,
    Reward,
    fill_shannon_sums,
    is_shannon,
)
from harvestlab.model.settings import Floats, Part
from harvestlab.model.tabulating import FINE, PROBES, energy_grid

LEAST_JUMP = 1e-6  # relative; a smaller rise over a rounding error is a slope


@dataclass(frozen=True)
class World:
    battery: Battery
    reward: Reward
    gain_known: bool = True

    @property
    def is_log(self) -> bool:
        return is_shannon(self.reward)

    @property
    def needs_rescoring(self) -> bool:
        """Whether the reward that `slot.step` gives is only read from a polyline."""
        return not self.is_log

    @property
    def is_as_in_paper(self) -> bool:
        """Whether water-filling is optimal. That also needs a channel without memory."""
        loses = self.battery.leakage or self.battery.base_load or self.battery.wake_cost
        return self.is_log and self.gain_known and not loses

    @property
    def traffic_states(self) -> int:
        return 0

    @property
    def packed_traffic(self) -> Floats | None:
        """`Packets`, as `slot.step` takes them."""
        return None

    def require_states(self, states: Floats) -> None:
        """Refuse what cannot be states of the traffic."""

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


class Saturated(Part):
    """The paper's traffic: there is always data to send. Any other derives from it."""

    @property
    def rules(self) -> Any:
        """The `hl.Traffic` itself, if there is one."""
        return None

    def world(self, battery: Battery, reward: Reward, gain_known: bool) -> World:
        return World(battery, reward, gain_known)
