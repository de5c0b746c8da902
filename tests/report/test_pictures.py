"""A figure is drawn again exactly when it would differ, and its lines keep their looks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harvestlab.report.charts import Chart, Line, Panel
from harvestlab.report.pictures import draw_here, pictures
from harvestlab.report.style import STYLES, looks_of, styles_of
from harvestlab.sweep.store.outputs import Outputs
from harvestlab.sweep.store.workspace import Workspace

LINE = Line("RCA-RL", "rca_rl", [1, 2], np.array([3.0, 4.0]), [2.0, 3.0], [4.0, 5.0])
PANEL = Panel("A panel", "x", "y", [LINE])
CHART = Chart("loss", "A title", "A caption", [PANEL])


def with_panel(**changes):
    return replace(CHART, panels=[replace(PANEL, **changes)])


def with_line(**changes):
    return with_panel(lines=[replace(LINE, **changes)])


@pytest.fixture
def is_drawn(tmp_path):
    """After a report that showed CHART."""
    workspace = Workspace(tmp_path)
    workspace.create()
    outputs = Outputs(workspace)
    outputs.write(pictures([CHART], draw_here, None))

    def draw(drawings):
        return [[b"new", b"new"] for _ in drawings]

    return lambda chart: b"new" in pictures([chart], draw, outputs).values()


def test_any_change_to_a_chart_counts(is_drawn):
    assert not is_drawn(CHART)
    for chart in [
        replace(CHART, title="Another"),
        replace(CHART, same_scale=True),
        with_panel(y_label="z"),
        with_panel(log_x=True),
        with_line(y=np.array([3.0, 4.0000000001])),
        with_line(high=[4.0, 6.0]),
        with_line(label="TD3"),
        with_line(scheme="td3"),
        with_line(kind="dots"),
    ]:
        assert is_drawn(chart), chart


def test_an_edited_or_missing_file_is_not_taken(is_drawn, tmp_path):
    (tmp_path / "figures" / "loss.pdf").write_bytes(b"edited")
    assert is_drawn(CHART)
    (tmp_path / "figures" / "loss.pdf").unlink()
    assert is_drawn(CHART)


def test_a_variant_keeps_its_dashes_whatever_the_order():
    lines = [LINE, replace(LINE, label="RCA-RL refitted"), replace(LINE, label="TD3", scheme="td3")]
    looks = looks_of(lines, False, ())
    assert looks["RCA-RL"]["linestyle"] != looks["RCA-RL refitted"]["linestyle"]
    assert looks_of(lines[::-1], False, ()) == looks


def test_no_two_shipped_schemes_look_alike():
    assert len(set(STYLES.values())) == len(STYLES)


SCHEMES = st.sampled_from([*STYLES, *(f"mine_{i}" for i in range(60))])


@given(st.lists(SCHEMES, min_size=1, max_size=20), st.booleans())
def test_no_two_lines_of_a_figure_look_alike(schemes, for_print):
    lines = [replace(LINE, label=f"{i}", scheme=scheme) for i, scheme in enumerate(schemes)]
    looks = looks_of(lines, for_print, ()).values()
    assert len({repr(look) for look in looks}) == len(lines)


def test_a_scheme_keeps_its_colour_and_marker_in_any_company():
    alone = styles_of(["patient"])["patient"]
    assert alone not in STYLES.values()
    assert styles_of(["patient", "other", *STYLES])["patient"] == alone
    lines = [replace(LINE, label=name, scheme=name) for name in ("td3", "patient", "rca_rl")]
    for for_print in (False, True):
        looks = looks_of(lines, for_print, ())
        assert [(look["color"], look["marker"]) for look in looks.values()] == [
            *(STYLES["td3"], alone, STYLES["rca_rl"])
        ]
