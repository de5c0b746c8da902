"""The unit is judged once, and its dimension says what is done with the readings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.extensions.traces.table.units import unit_in
from nodes import at_node, log, mean_watts
from playing import sunny
from running import FIXTURES

pytestmark = pytest.mark.quick

SUN = 900 * sunny(6, "30min")


def warnings_of(trace):
    return " ".join(text for key, text in trace.account.items() if key.startswith("WARNING about"))


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *[("P (W)", "W"), ("[kW]", "kW"), ("Power (mW)", "mW"), ("Yield (Wh)", "Wh")],
        *[("x [W/m^2]", "W/m2"), ("[W/m²]", "W/m2"), ("[kWhr/m^2]", "kWh/m2"), ("(lx)", "lux")],
        *[("Lux Value", "lux"), ("kWh.first_value", "kWh"), ("ac_power_kw_1137", "kW")],
        *[("(GHI) W/m2", "W/m2"), ("RSSI,mW", "mW"), ("Active energy Wh (A)", "Wh")],
        *[("ghi_w_m2", "W/m2"), ("SWD (W m-2)", "W/m2"), ("rad_wm2", "W/m2"), ("P_µW", "uW")],
        *[("power_w", "W"), ("Output (MW)", "MW"), ("MJ/m2", "MJ/m2"), ("E (J/cm2)", "J/cm2")],
        *[("Watts", "W"), ("watt-hours", "Wh"), ("Milliwatts", "mW"), ("light klux", "klux")],
        *[("uW/cm2", "uW/cm2"), ("POWER (KW)", "kW"), ("Energy (W h)", "Wh")],
        *[("w/m2", "W/m2"), ("W m⁻²", "W/m2"), ("W·m−2", "W/m2"), ("Rate (J/s)", "J/s")],
        *[("Wh/h", "Wh/h"), ("kW-hr/m^2/day", "kWh/m2/day"), ("MJ m-2 d-1", "MJ/m2/day")],
        *[("kwh_per_day", "kWh/day"), ("RSSI (dBm)", "dBm"), ("rssi_dbm", "dBm"), ("DB", None)],
        *[("Sensor 10 (W)", "W"), ("Power 10min (W)", "W"), ("Lux max 10 min", "lux")],
        *[("Log (lux)", None), ("GHI 2023-10-1 (W/m2)", "W/m2"), ("Box 10 (W)", "W")],
        *[(name, None) for name in ("lux_x10", "k lux", "lux x 100", "10x lux", "lux/10")],
        *[(name, None) for name in ("100 lux", "lux_100", "lux (k)", "m W", "10^3 lux", "k_lux")],
        *[(name, None) for name in ("lux_div10", "lux_raw", "log10(lux)", "lux_1e3", "kWh/15min")],
        *[(name, None) for name in ("Power per m2 (W)", "lux (hundreds)", "scaled lux", "lux %")],
        *[(name, None) for name in ("G(h)", "GHI", "Power", "Panel W", "GHI_W", "power_mw")],
        *[(name, None) for name in ("POWER_MW", "kWh/kWp", "W per kg", "P (0.1 W)")],
        *[(name, None) for name in ("kWp", "kVA", "Wh or kWh", "Voltage (V)", "W/m2/nm", "flux")],
        *[(name, None) for name in ("tenths of W/m2", "W/ft2", "W x1000", "1/W")],
    ],
)
def test_units_as_headers_spell_them(name, unit):
    assert unit_in(name) == unit


@pytest.mark.parametrize(
    ("head", "row", "options", "unit"),
    [
        ("time,P\n,mW", "{}", {}, "mW"),
        ("site,kW\ntime,P\n[UTC],[W/m²]", "{}", {}, "W/m2"),
        ("time,value,unit", "{},lx", {}, "lux"),
        ("time,P", "{} mW", {}, "mW"),
        ("time,U (V),I (mA)", "{},2", {"column": "U*I"}, "V*mA"),
        ("time,P (W)", "{}", {"unit": "mW"}, "mW"),
        ("time,P (W)\n,kW", "{}", {}, None),
        ("time,P (W),n", "{},2", {"column": "P*n"}, None),
        ("time,P x10\n,mW", "{}", {}, None),
        ("time,power_mw\n,mW", "{}", {}, "mW"),
        ("time,E (Wh/day)", "{}", {}, None),  # in half-hour rows, it may be the day's total
        ("# Q : Sunlight (in J/cm2) an hour / Straling (in J/cm2)\ntime,Q", "{}", {}, "J/cm2"),
        ("# Q = sunlight (in 0.1 J/cm2)\ntime,Q", "{}", {}, None),
        ("# QQ = sunlight (J/cm2)\ntime,Q", "{}", {}, None),
        ("P: the roof's output (5 kW)\n\ntime,P", "{}", {}, None),
        ("P: the roof's output (kW)\n\ntime,P (W)", "{}", {}, "W"),
        ("Source,DNI Units,GHI Units\nNSRDB,lux,w/m2\ntime,GHI", "{}", {}, "W/m2"),
        ("time,GS_10", "{}", {}, None),  # the DWD's rows are ten minutes long
        ("time,G(h),Gb(n),T2m,WS10m", "{},1,1,1", {}, "W/m2"),
    ],
)
def test_where_a_file_states_its_unit(tmp_path, head, row, options, unit):
    lines = [f"{time},{row.format(round(value, 2))}" for time, value in SUN.items()]
    (tmp_path / "log.csv").write_text("\n".join([head, *lines]), "utf-8")
    assert hl.read_trace(tmp_path / "log.csv", **options).unit == unit


def test_a_legend_below_the_data(tmp_path):
    rows = [f"{time:%Y%m%d:%H%M},{value:.2f},7.5" for time, value in SUN.items()]
    legend = ["P: PV system power (W)", "T2m: 2-m air temperature (degree Celsius)", "", "Made up"]
    (tmp_path / "log.csv").write_text("\n".join(["time,P,T2m", *rows, "", *legend]))
    assert hl.read_trace(tmp_path / "log.csv", column="P").account["unit"] == "W, from the legend"


# What a row reads, for a mean power of p watts during s seconds.
SPELLINGS = {
    "mW": lambda p, s: 1e3 * p,
    "µW": lambda p, s: 1e6 * p,
    "J/s": lambda p, s: p,
    "Wh/h": lambda p, s: p,
    "mJ/min": lambda p, s: 6e4 * p,
    "dBm": lambda p, s: 10 * np.log10(p) + 30,
    "dBW": lambda p, s: 10 * np.log10(p),
    "J": lambda p, s: p * s,
    "mWh": lambda p, s: p * s / 3.6,
    "kWh": lambda p, s: p * s / 3.6e6,
    # For a panel that gives 1 W at 1,000 W/m2.
    "w/m2": lambda p, s: 1e3 * p,
    "W m⁻²": lambda p, s: 1e3 * p,
    "mW/cm2": lambda p, s: 100 * p,
    "kJ/m²": lambda p, s: p * s,
    "J/cm2": lambda p, s: p * s / 10,
    "Wh/m^2": lambda p, s: p * s / 3.6,
    "klx": lambda p, s: 122 * p,
}
OF_LIGHT = list(SPELLINGS)[10:]
HEADS = {
    "name": "time,{name} ({unit})",
    "row": "time,{name}\n,{unit}",
    "legend": "# {name}: from the roof ({unit})\ntime,{name}",
    "key": "time,{name}",
}


@pytest.mark.parametrize("unit", SPELLINGS)
@settings(max_examples=12)
@given(
    place=st.sampled_from(list(HEADS)),
    name=st.sampled_from(["Harvested energy", "Power", "x"]),  # which may well mislead
    minutes=st.sampled_from([2, 10, 30]),
    resample=st.sampled_from([None, 2, "1h", "PT2H"]),
    slot=st.sampled_from(["5m", "1h"]),
    seed=st.integers(0, 99),
)
def test_one_harvest_gives_the_same_joules_however_it_is_logged(
    tmp_path_factory, unit, place, name, minutes, resample, slot, seed
):
    hourly = np.random.default_rng(seed).uniform(1e-4, 9e-3, 48)  # watts
    series = log(SPELLINGS[unit](np.repeat(hourly, 60 // minutes), 60 * minutes), f"{minutes}min")
    path = tmp_path_factory.mktemp("units") / "log.csv"
    head = HEADS[place].format(name=name, unit=unit)
    path.write_text(f"{head}\n{series.to_csv(header=False)}", "utf-8")
    given = unit if place == "key" else None
    trace = hl.read_trace(path, unit=given, resample=resample, min_episode=5)
    scenario = at_node(trace, slot=slot, sleep="0W", panel="1W" if unit in OF_LIGHT else None)
    seconds = len(scenario.arrival.readings) * scenario.arrival.step
    assert mean_watts(scenario) * seconds == pytest.approx(3600 * hourly.sum(), rel=1e-9)


def test_a_sum_of_powers_has_no_unit():
    trace = hl.read_trace(SUN.rename("P (mW)"), reading="energy", resample="1h")
    assert trace.unit is None
    with pytest.raises(ValueError, match=r"does not suit arrival\.reading"):
        at_node(trace)


def test_decibels_that_are_not_plain_are_never_taken_as_they_stand():
    levels = log(np.random.default_rng(1).uniform(-30, -10, 200))
    for name in ("RSSI", "RSSI (0.5 dBm)", "RSSI dBm x10"):
        with pytest.raises(hl.HarvestlabError, match=r"arrival\.unit=dBm"):
            hl.read_trace(levels.rename(name))
    relative = hl.read_trace(levels.rename("Level (dBµV)"))
    assert relative.unit is None
    np.testing.assert_allclose(relative.readings, 10 ** (levels / 10))
    levels.iloc[7] = -999
    assert hl.read_trace(levels.rename("RSSI (dBm)")).account["missing values"] == 1


def test_rows_that_share_a_time():
    path = FIXTURES / "units" / "mean_of_energies.csv"
    whole = pd.read_csv(path).iloc[:, 1].sum()
    trace = hl.read_trace(path, duplicates="mean")
    assert f"{1 - trace.readings.sum() / whole:.1%} of its energy is lost" in warnings_of(trace)
    assert trace.account["energy"].startswith(f"{whole:,.0f} in the file")
    thirds = pd.concat([SUN / 3, 2 * SUN / 3]).rename("E (Wh)")
    assert "66.7% of its energy" in warnings_of(hl.read_trace(thirds, duplicates="first"))
    assert not warnings_of(hl.read_trace(path, duplicates="mean", unit="mW"))
    twice = pd.concat([SUN, SUN]).rename("E (Wh)")  # two exports that overlap
    assert not warnings_of(hl.read_trace(twice, duplicates="mean"))
