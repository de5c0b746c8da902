"""How the page orders a table's rows and columns."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harvestlab.extensions.node.report.trials import duration
from harvestlab.report.formats import ReportTable
from harvestlab.report.output.layout import laid_out, sort_key

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    "texts",
    [
        ["470uW", "0.68mW", "10mW", "2W"],
        ["47mF", "0.22F", "7.5F"],
        ["-3.5 to 1", "-0.2 to 0", "0.1 to 9", "12 to 13"],
        ["975", "1,054", "20,000", "not reached"],
        ["uniform, -10 dB", "uniform, -5 dB", "uniform, 5 dB", "uniform, 20 dB"],
        ["Timer (every 90s)", "Timer (every 5.6min)", "Timer (every 1h)"],
        ["DQN", "greedy", "TD3"],
    ],
)
def test_texts_sort_by_the_values_in_them(texts):
    assert all(sort_key(a) < sort_key(b) for a, b in itertools.pairwise(texts))


@given(st.lists(st.floats(0.02, 2000), min_size=2))
def test_the_reports_durations_sort_as_their_hours_do(hours):
    texts = list(dict.fromkeys(map(duration, sorted(hours))))
    assert sorted(texts, key=sort_key) == texts


def test_a_column_that_is_the_same_throughout_is_said_once_unless_its_neighbour_needs_it():
    columns = ["Scheme", "Trials", "Best", "Default", "Throughput", "Its cost", "Significant"]
    rows = [["A", "9", "1", "3", "5", "6", "no"], ["B", "9", "2", "3", "5", "7", "no"]]
    shown = laid_out(ReportTable("tuning", "Tuning", columns, rows))
    assert shown.common == {"Trials": "9", "Default": "3"}
    assert shown.columns == ["Scheme", "Best", "Significant", "Throughput", "Its cost"]
    assert [cell.text for cell in shown.rows[1]] == ["B", "2", "no", "5", "7"]
