"""The terminal shows what was assumed or lost, and nothing else."""

import numpy as np
import pandas as pd
import pytest

import harvestlab as hl
from harvestlab.extensions.traces.account import in_brief
from running import FIXTURES

pytestmark = pytest.mark.quick


def log(values):
    return pd.Series(
        values, pd.date_range("2024-05-01", periods=len(values), freq="10min"), name="P"
    )


def test_a_clean_log_takes_two_lines():
    first, second = in_brief(hl.read_trace(log(1.0 + np.arange(1200) % 7)).account)
    assert first.endswith(": 1,200 rows of P")
    assert second.endswith("in steps of 600 s; clock: as written, in no stated zone")


def test_losses_are_shown():
    values = 10.0 + np.arange(1200) % 7
    values[5], values[[50, 90]] = -0.1, np.nan
    lines = in_brief(hl.read_trace(log(values)).account)
    assert {"  missing values: 2", "  negative values set to zero: 1"} <= set(lines)
    assert in_brief(hl.read_trace(FIXTURES / "trace.csv").account)[2:] == [
        "  episodes: 2",
        "  time span: 4.31 days in the file, 4.17 days in the slots (-3.2% in gaps)",
    ]


def test_an_unknown_line_is_shown_and_a_scenarios_routine_one_is_not():
    account = hl.read_trace(log(1.0 + np.arange(1200) % 7)).account
    account |= {"scored part at 6h, 10 dB": "May", "moon": "taken as full"}
    assert in_brief(account)[2:] == ["  moon: taken as full"]
