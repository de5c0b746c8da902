"""A figure is drawn again exactly when it would differ."""

from dataclasses import replace

import pytest

from harvestlab.report.charts.chart import Chart, Line, Panel
from harvestlab.report.output import drawing
from harvestlab.report.output.pictures import Pictures
from harvestlab.report.output.style import STYLES, styles_of

LINE = Line("RCA-RL", "rca_rl", [1, 2], [3.0, 4.0], [2.0, 3.0], [4.0, 5.0])
PANEL = Panel("A panel", "x", "y", [LINE])
CHART = Chart("name", "A title", "A caption", [PANEL])


def with_panel(**changes):
    return replace(CHART, panels=[replace(PANEL, **changes)])


def with_line(**changes):
    return with_panel(lines=[replace(LINE, **changes)])


@pytest.fixture
def is_drawn(tmp_path, monkeypatch):
    """After a report that showed CHART."""
    monkeypatch.setattr(drawing, "rendered", lambda *_: [b"old", b"old"])
    (tmp_path / "figures").mkdir()
    earlier = Pictures(tmp_path, {})
    for name, content in earlier.of([CHART]).items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.setattr(drawing, "rendered", lambda *_: [b"new", b"new"])
    return lambda chart: b"new" in Pictures(tmp_path, earlier.stamps).of([chart]).values()


def test_any_change_to_a_chart_counts(is_drawn):
    assert not is_drawn(replace(CHART, caption="It is not in the picture"))
    for chart in [
        replace(CHART, title="Another"),
        replace(CHART, same_scale=True),
        with_panel(y_label="z"),
        with_panel(log_x=True),
        with_line(y=[3.0, 4.000001]),
        with_line(high=[4.0, 6.0]),
        with_line(label="TD3"),
        with_line(scheme="td3"),
        with_line(kind="dots"),
    ]:
        assert is_drawn(chart), chart


def test_an_edited_or_missing_file_is_not_taken(is_drawn, tmp_path):
    (tmp_path / "figures" / "name.pdf").write_bytes(b"edited")
    assert is_drawn(CHART)
    (tmp_path / "figures" / "name.pdf").unlink()
    assert is_drawn(CHART)


def test_a_variant_keeps_its_dashes_whatever_the_order():
    lines = [LINE, replace(LINE, label="RCA-RL refitted"), replace(LINE, label="TD3", scheme="td3")]
    looks = drawing._looks(lines)
    assert looks["RCA-RL"]["linestyle"] != looks["RCA-RL refitted"]["linestyle"]
    assert drawing._looks(lines[::-1]) == looks


def test_a_users_scheme_takes_no_colour_that_is_in_the_figure():
    assert styles_of(["patient"])["patient"][0] == STYLES["greedy"][0]
    styles = styles_of(["patient", "greedy", "rca_rl", "other"])
    assert len({colour for colour, _ in styles.values()}) == 4
    assert styles["greedy"] == STYLES["greedy"]
