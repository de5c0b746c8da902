import numpy as np
import pytest

import harvestlab as hl
from playing import simulated, sunny


class Echo:
    """Spends what it sees, so that the probe shows it."""

    sees = ("last_arrival", "energy_lookahead")

    def act(self, obs):
        return min(obs.last_arrival if obs.gain < 2 else obs.energy_lookahead, obs.battery)


def probed(scheme, scenario, **protocol):
    """[gain], at a full battery, in slots of mean harvest."""
    protocol = hl.Continual(**protocol).fitted_to(scenario)
    return simulated(scheme, scenario, protocol, [0])["probe"][0, :, -1] / scenario.nmcr


def test_arrivals_are_those_of_the_hours_about_noon():
    series = sunny(20)
    by_hour = series.groupby(series.index.hour).mean() / series.mean()
    found = probed(Echo(), hl.Scenario(arrival=hl.read_trace(series), battery="24h"))
    assert found[1:] == pytest.approx(by_hour[[11, 12]].tolist())
    sun = probed(Echo(), hl.Scenario(arrival=hl.Sunlight(), battery="24h"), steps=50)
    assert sun[1] == pytest.approx(12 * np.sin(np.pi / 12))  # of a half sine, from 11 to 12
    assert probed(Echo(), hl.Scenario(nmcr=0.1), steps=50) == pytest.approx(1)


def test_a_small_battery_is_probed_with_the_whole_arrival():
    class Quarter(Echo):
        def act(self, obs):
            return min(obs.last_arrival / 4, obs.battery)

    found = probed(Quarter(), hl.Scenario(arrival=hl.Sunlight(), battery="2h"), steps=50)
    assert found[1] == pytest.approx(3 * np.sin(np.pi / 12))


def test_a_run_that_ends_at_night_is_not_probed_in_the_dark():
    """Every day is alike, so the probe should find what the scheme does at a real noon."""
    series = sunny(1, "10min").to_numpy()
    days = sunny(8, "10min") * 0 + np.tile(series, 8)
    at_midnight, at_noon = (
        probed(hl.scheme("wcma_mpc"), hl.Scenario(arrival=trace, nmcr=trace.readings.mean() / 3))
        * trace.readings.mean()
        for trace in (hl.read_trace(days), hl.read_trace(days.iloc[:-72]))
    )
    assert at_midnight == pytest.approx(at_noon, rel=0.05)
    assert at_midnight[1] > 0.8 * series.max()
