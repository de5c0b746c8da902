"""A node in joules, watts and seconds."""

from typing import NamedTuple

PEAK_SUN = 1000.0  # W/m2
SUN_LUX = 122.0  # for each W/m2; indoor light has about 290


class Panel(NamedTuple):
    watts: float
    lux: float | None  # at which it gives them; None for sunlight of 1,000 W/m2

    @property
    def peak(self) -> float:
        """The watts in that sunlight."""
        return self.watts * (PEAK_SUN * SUN_LUX / self.lux if self.lux else 1)


class Parts(NamedTuple):
    usable: float  # these three are the storage's
    lifetime: float
    drain: float
    sleep: float  # when empty
    sleep_rise: float  # what a full storage adds to that
    reading: float  # with its wake
    wake: float
    most_readings: float  # in a slot
    slot: float
    interval: float
    wait: float  # of a timer that meets the interval even if its clock is slow
    margin: float
    panel: Panel | None
    logged_panel: Panel | None
    scale: float
    efficiency: float
    restart: float
    start: float | None
    on_time: float
    silence: float
    airtime: float | None  # of a reading
    gauge_error: float

    @property
    def decay(self) -> float:
        """The share of the stored energy that is lost in a second."""
        return 1 / self.lifetime + self.sleep_rise / self.usable

    @property
    def need(self) -> float:
        """The watts that keep it on time, if nothing leaked."""
        return self.sleep + self.reading / self.interval
