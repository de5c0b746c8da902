"""A node's figures against sums on paper, closed forms and another simulator."""

import math

import numpy as np
import pytest
from shepherd_core.data_models.content.virtual_storage_config import VirtualStorageConfig
from shepherd_core.vsource.virtual_storage_models_kibam import ModelKiBaMPlus

import harvestlab as hl
from harvestlab.extensions.node import datasheet
from harvestlab.extensions.node.service_target import FATES
from harvestlab.model.slot import DOWN, LEVEL
from harvestlab.optimum.solver import solve
from nodes import at_node, evaluate_timer, log, square_days
from playing import played, sunny

pytestmark = pytest.mark.filterwarnings("ignore:the storage starts empty", "ignore:.*percent")
CAPACITOR = {"storage": "7.5F", "full": "5.5V", "empty": "3V", "leakage": "71.5uA"}


def test_steady_light():
    """2 mW from the panel: 0.4 in the converter, 0.1 asleep, and 50 mJ every 300 s."""
    light = log(np.full(120, 200), "1h", "GHI (W/m2)")
    keys = {"panel": "10mW", "efficiency": 0.8, "sleep": "100uW", "reading": "50mJ"}
    result = evaluate_timer(at_node(light, **keys), "5min")
    assert (result.readings_per_day, result.worst_day_readings) == (288, 288)
    assert (result.on_time_pct, result.down_pct) == (100, 0)
    assert result.longest_silence_h == pytest.approx(5 / 60)
    assert result.throughput == pytest.approx(math.log(3))
    fates = [getattr(result, name) for name in FATES]
    assert fates == pytest.approx([100 / 12, 5, 0, 20, 200 / 3])
    assert result.offline_throughput > math.log(1 + 18)  # 1.5 mW pay for 18 readings a slot


def test_square_days_with_a_brown_out_each_night():
    """10 J at dusk last 40 slots of 0.25 J. The next has no reading, and ends in a brown-out.

    Two slots of 1.2 J after dawn pass the restart level of 2 J: 33 slots down, from 0:50 to 6:20.
    """
    result = evaluate_timer(at_node(square_days(), interval="1h"))
    assert (result.readings_per_day, result.worst_day_readings) == (110, 110)
    assert result.down_pct == pytest.approx(100 * 33 / 144)
    assert result.on_time_pct == pytest.approx(100 * 19 / 24)
    assert result.longest_silence_h == pytest.approx(35 / 6)
    assert result.harvest_sleep_pct == pytest.approx(100 * 110 * 0.15 / (72 * 1.2))


def volts(scenario, every):
    scheme = hl.scheme("fixed_interval", every=every)
    _, (series,) = played(scheme, scenario, hl.Continual(warmup=0))
    share = series[LEVEL] / scenario.battery.capacity
    return np.sqrt(3**2 + share * (5.5**2 - 3**2)), series[DOWN]


def test_a_capacitor_decays_in_the_dark_with_rc():
    scenario = at_node(log([500] + [0] * 720), **CAPACITOR, sleep="0W")
    found, down = volts(scenario, "1000d")
    exact = 5.5 * np.exp(-600 * np.arange(720) / (5.5 / 71.5e-6 * 7.5))
    assert found[1:] == pytest.approx(np.maximum(exact, 3), rel=5e-4)
    assert abs(down[1:].argmax() - (exact < 3).argmax()) <= 1


def test_a_capacitor_leaks_while_the_node_is_down():
    """With 0.3 mW it charges towards V = sqrt(P R), in RC/2."""
    scenario = at_node(log([0] + [0.3] * 400), **CAPACITOR, sleep="10uW", restart=0.5)
    found, down = volts(scenario, "1000d")
    resistance = 5.5 / 71.5e-6
    decay = np.exp(-600 * np.arange(400) / (resistance * 7.5 / 2))
    assert down[1:].all()
    assert found[1:] ** 2 == pytest.approx(9 * decay + 3e-4 * resistance * (1 - decay), rel=2e-3)
    result = evaluate_timer(scenario, warmup=1)
    assert result.harvest_sleep_pct == 0
    stored = 7.5 / 2 * (found[-1] ** 2 - 9) / (0.18 * 400)
    assert result.harvest_leakage_pct == pytest.approx(100 * (1 - stored), abs=0.3)


def test_a_sleep_current_lowers_the_voltage_evenly():
    keys = CAPACITOR | {"leakage": None, "sleep": "40uA"}
    scenario = at_node(log([500] + [0] * 720), **keys)
    exact = 5.5 - 40e-6 * 600 * np.arange(720) / 7.5
    assert volts(scenario, "1000d")[0][1:] == pytest.approx(exact, rel=0.007)
    assert evaluate_timer(scenario, "1000d", 0).harvest_leakage_pct == 0


def test_a_week_of_charge_agrees_with_shepherd():
    sun = (1000 * sunny(8, "10min")).iloc[42 : 42 + 7 * 144].rename("GHI (W/m2)")
    keys = {"panel": "6mW", "efficiency": 0.8, "sleep": "20uA", "reading": "120mJ"}
    found, down = volts(at_node(sun, **CAPACITOR, **keys), "10min")

    part = VirtualStorageConfig.capacitor(C_uF=7.5e6, V_rated=5.5, R_leak_Ohm=5.5 / 71.5e-6)
    theirs, voltage, expected = ModelKiBaMPlus(part, SoC_init=3 / 5.5, dt_s=60), 3.0, []
    for light in sun:
        expected.append(voltage)
        for _ in range(10):
            voltage = theirs.step((0.8 * 6e-6 * light - 0.12 / 600) / voltage - 20e-6)[0]
    ours, other = ((np.square(v) - 9) / (5.5**2 - 9) for v in (found, expected))
    assert not down.any() and other.max() > 0.99 and np.ptp(other[144:]) > 0.4
    assert np.abs(ours - other).max() < 0.02


@pytest.mark.parametrize(
    ("factor", "size", "ms"),
    [
        (7, 10, 41.216),
        (8, 10, 72.192),
        (12, 50, 2301.952),
        (7, 14, 46.336),
        (11, 25, 823.296),
        (12, 25, 1482.752),  # 45.25 symbols of 32.768 ms
    ],
)
def test_airtime(factor, size, ms):
    assert 1000 * datasheet.airtime(factor, size) == pytest.approx(ms, rel=1e-12)


@pytest.mark.parametrize(("factor", "millijoules", "most"), [(7, 5.2, 97), (12, 125, 4)])
def test_loras_energy_and_duty_cycle(factor, millijoules, most):
    scenario = at_node(log(np.full(200, 10)), reading=None, spreading_factor=factor)
    assert 10 / scenario.battery.capacity == pytest.approx(millijoules / 1000, rel=0.003)
    assert evaluate_timer(scenario, "1s", 10).readings_per_day == 144 * most


@pytest.mark.parametrize(
    ("keys", "usable", "leak_when_full", "sleep"),
    [
        ({"storage": "5mWh", "leakage": "5d"}, 18, 18 / 432_000, 250e-6),
        ({"storage": "40 mAh", "voltage": "2.4V", "sleep": "3µA"}, 345.6, 0, 7.2e-6),
        ({"storage": "40mAh", "voltage": "2400mV", "leakage": "2μA"}, 345.6, 4.8e-6, 250e-6),
        (CAPACITOR | {"sleep": "4uA", "voltage": "3V"}, 79.6875, 5.5 * 71.5e-6, 12e-6),
        (
            CAPACITOR | {"storage": "1500mF", "leakage": "2 days"},
            15.9375,
            22.6875 / 172_800,
            250e-6,
        ),
    ],
)
def test_datasheets_become_joules_and_watts(keys, usable, leak_when_full, sleep):
    parts = hl.Node(reading="1mJ", **{"sleep": "0.25mW"} | keys).parts()
    found = parts.usable, parts.drain + parts.usable / parts.lifetime, parts.sleep
    assert found == pytest.approx((usable, leak_when_full, sleep))


@pytest.mark.parametrize(("microwatts", "storage"), [(162, "10J"), (70, "2J")])
def test_in_steady_light_the_optimum_alternates_between_two_counts(microwatts, storage):
    """Nothing is left to chance, which makes this the hardest kind of case for the solver."""
    steady = log(np.full(1000, microwatts / 1000))
    scenario = at_node(steady, storage=storage, sleep="0W", reading="10mJ")
    fewer, share = divmod(microwatts * 600 / 10_000, 1)
    best = (1 - share) * math.log(1 + fewer) + share * math.log(2 + fewer)
    assert solve(scenario).throughput == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("power", "milliamperes"), [("2dBm", 11.4), ("8dBm", 16.6), ("12.5dBm", 23)]
)
def test_a_lora_reading_costs_what_its_power_draws(power, milliamperes):
    node = hl.Node(storage="9J", spreading_factor=7, bytes=10, power=power)
    assert node.parts().reading == pytest.approx(41.216e-3 * 3.3 * milliamperes * 1e-3)


def test_the_worst_day_is_the_one_without_light():
    """10 J at dusk pay for 40 readings, of which 36 come before the dark day."""
    light = square_days()
    light["2023-06-04"] = 0
    result = evaluate_timer(at_node(light))
    assert result.worst_day_readings == 4 < result.readings_per_day < 110
