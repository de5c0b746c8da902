"""A scenario: everything about the world that a scheme is run in."""

import functools
from typing import Annotated, Any

from pydantic import Field

from harvestlab.model.arrivals import Arrival, Uniform
from harvestlab.model.atoms import Atoms
from harvestlab.model.battery import Battery, Env
from harvestlab.model.channels import Channel, Rayleigh
from harvestlab.model.settings import Number, Settings


@functools.lru_cache(maxsize=16)
def _mean_to_capacity_ratio(arrival: Arrival, nmcr: float) -> float:
    return arrival.atoms(nmcr, 1.0, 64).mean


class Scenario(Settings):
    """Arrivals, channel and hardware. NMCR and NSNR together fix the capacity."""

    arrival: Arrival = Uniform()
    channel: Channel = Rayleigh()
    env: Env = Env()
    # The bounds are the range in which the solver has been checked.
    nmcr: Annotated[Number, Field(ge=0.001, le=100)] = 0.5  # E[E] / c
    nsnr_db: Annotated[Number, Field(ge=-30, le=60)] = 10.0  # 10 log10 E[min(E, c)]

    def model_post_init(self, context: Any) -> None:
        self.arrival.check(self.nmcr)

    @property
    def capacity(self) -> float:
        """The nominal capacity c, from the arrivals before any limit or loss."""
        mcr = _mean_to_capacity_ratio(self.arrival, self.nmcr)
        return float(f"{10 ** (self.nsnr_db / 10) / mcr:.12g}")  # drops quadrature noise

    @property
    def battery(self) -> Battery:
        return self.env.battery(self.capacity)

    @property
    def forecast_noise(self) -> float:
        """Standard deviation of the energy forecast's error, in usable energy."""
        return self.env.lookahead_noise * self.capacity * self.battery.efficiency

    def usable_arrivals(self, count: int, headroom: float = 0.0) -> Atoms:
        """The law of one slot's usable energy, clipped at the capacity plus `headroom`."""
        battery = self.battery
        unit = self.capacity * battery.efficiency
        cap = min(battery.capacity + headroom, battery.max_charge)
        return self.arrival.atoms(self.nmcr, cap / unit, count).scaled(unit)
