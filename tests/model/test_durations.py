"""Every key reads a length of time alike, and quantities are ordered by their size."""

import pandas as pd
import pytest

import harvestlab as hl
from harvestlab.model.durations import seconds_of
from harvestlab.model.units import quantity, sizes_of
from nodes import at_node, log, mean_watts

pytestmark = pytest.mark.quick

LOG = log([1.0, 2.0, 4.0] * 400, "5min")


def node(**keys):
    return hl.Node(storage="20J", reading="5mJ", **keys).parts()


KEYS = {  # each gives the seconds that it took the text for
    "battery": lambda text: 300 / hl.Scenario(arrival=hl.read_trace(LOG), battery=text).nmcr,
    "arrival.resample": lambda text: hl.read_trace(LOG, resample=text, min_episode=2).step,
    "node.slot": lambda text: node(slot=text).slot,
    "node.interval": lambda text: node(interval=text).interval,
    "scheme.every": lambda text: hl.scheme("fixed_interval", every=text).steps()[1][0],
}


@pytest.mark.parametrize("text", ["90m", "1.5 h", "1h30min", "01:30:00", "PT1H30M", "5.4e3s"])
@pytest.mark.parametrize("key", KEYS)
def test_each_key_takes_each_spelling(key, text):
    assert KEYS[key](text) == pytest.approx(5400)


@pytest.mark.parametrize("text", ["1M", "1MS", "1a", "78ua", "0h", "-1h", "1h30", "1e999s", "P1M"])
@pytest.mark.parametrize("key", KEYS)
def test_each_key_refuses_what_is_unclear(key, text):
    with pytest.raises(ValueError, match=key.rpartition(".")[2]):
        KEYS[key](text)


@pytest.mark.parametrize("text", ["1 days 02:00:00", "250us", "2W", "1D", "P2DT3H", "3 hours"])
def test_against_pandas(text):
    assert seconds_of(text, "key") == pytest.approx(pd.Timedelta(text).total_seconds())


@pytest.mark.parametrize("text", ["78ua", "1W", "5m", "1M"])
def test_a_leakage_that_may_be_a_slip_is_refused(text):
    with pytest.raises(ValueError, match="78uA"):
        node(leakage=text, voltage="3V")


def test_decibels():
    assert node(panel="20dBm").panel.watts == pytest.approx(0.1)
    assert node(sleep="-20dBm").sleep == pytest.approx(1e-5)
    assert quantity("3dBu") is None  # Pint knows it, but it does not scale
    sunlit = at_node(LOG.rename("W/m2"), panel="-10dBW", sleep="0W")
    assert mean_watts(sunlit) == pytest.approx(LOG.mean() * 1e-4)


def test_only_like_things_have_an_order():
    assert sizes_of(["1h", "30s"]) == [3600, 30]
    assert sizes_of(["1F", "470mF"]) == pytest.approx([1, 0.47])
    assert sizes_of(["1mW@200lux", "0dBm@200lux"]) == pytest.approx([1e-3, 1e-3])
    for unlike in (["1F", "20J"], ["1h", None], ["1h", 5], ["1mW@1lux", "1mW@2lux"], ["a", "b"]):
        assert sizes_of(unlike) is None
