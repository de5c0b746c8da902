"""What the figures' titles and axes say."""

import pytest

from harvestlab.report.charts import Chart, Line, Panel
from harvestlab.report.drawing import Painter
from harvestlab.report.naming import axis_label, in_words
from planning import computed, report_of
from running import own_scheme

SHORT = "seeds=2 protocol.train_steps=300 protocol.score_steps=100"
NAMESAKE = """
    class Mine:
        tracked = ("e",)

        def __init__(self, q):
            self.q = self.e = q

        def act(self, obs):
            return self.q * obs.battery

        def learn(self, *_):
            pass
"""


def by_name(findings):
    return {chart.name: chart for chart in report_of(findings).charts()}


def test_a_shipped_schemes_settings_and_curves_are_named_for_readers(tmp_path):
    grid = f"scheme=rca_ol_sa scheme.q=0.3,0.7 scheme.gamma_hat=0.5,1.5 {SHORT}"
    drawn = by_name(computed(tmp_path, grid, f"scheme=lq_tracker,water_level {SHORT}"))
    assert drawn["loss_by_scheme.gamma_hat"].title == "Loss against γ̂"
    (panel,) = drawn["loss_map"].panels
    assert {panel.x_label, panel.y_label} == {"q (share of battery)", "γ̂ (mean gains)"}
    assert drawn["mean_duty_over_time"].panels[0].y_label.startswith("Mean duty cycle (")
    assert drawn["harvest_over_time"].panels[0].y_label == "Mean harvest (energy units)"


def test_a_users_names_do_not_get_the_meaning_of_ours(tmp_path):
    own_scheme(tmp_path, NAMESAKE, "q: 0.5")
    grid = f"scheme=mine scheme.q=0.2,0.5,0.8 {SHORT}"
    drawn = by_name(computed(tmp_path / "out", grid, folders=[tmp_path]))
    for name in ("loss_by_scheme.q", "throughput_by_scheme.q"):
        assert drawn[name].panels[0].x_label == "q"
    curve = drawn["e_over_time"]
    assert (curve.title, curve.panels[0].y_label) == ("How e settles", "e")


def test_an_axis_spans_only_the_schemes_that_it_shows(tmp_path):
    blocks = [
        f"scheme=rca_rl_m scheme.hidden=1 {SHORT}",
        f"scheme=rca_rl_mp scheme.hidden=6,72 {SHORT}",
    ]
    (panel,) = by_name(computed(tmp_path, *blocks))["throughput_by_scheme.hidden"].panels
    assert [(line.label, list(line.x)) for line in panel.lines] == [
        ("RCA-RL-MP", [6, 72]),
        ("OPT", [6, 72]),
    ]
    assert not panel.log_x


def test_titles_name_keys_in_words(tmp_path):
    jobs = computed(tmp_path, SHORT).jobs
    keys = ["nmcr", "env.wake_cost", "scheme.eta3", "scheme.Mine"]
    titles = [in_words(axis_label(key, jobs)) for key in keys]
    assert titles == ["NMCR", "wake cost", "learning rate η₃", "Mine"]


@pytest.mark.parametrize(("losses", "scale"), [([2.1, 2.7], "linear"), ([2.1, 27], "symlog")])
def test_a_loss_axis_always_has_several_ticks(losses, scale):
    panel = Panel("", "x", "y", [Line("Greedy", "greedy", [1, 2], losses)], log_y_above=1)
    (axes,) = Painter(Chart("name", "", "", [panel])).figure().axes
    bottom, top = axes.get_ylim()
    assert axes.get_yscale() == scale
    assert sum(bottom <= tick <= top for tick in axes.get_yticks()) >= 3


def test_a_setting_is_named_by_what_it_means_to_its_scheme(tmp_path):
    findings = computed(tmp_path, f"scheme=fixed_fraction,rca_ola_a {SHORT}")
    fraction, affine = findings.command.jobs
    assert axis_label("scheme.p", [fraction]) == "p (share of battery spent)"
    assert axis_label("scheme.p", [affine]) == "p (share of free room)"
    assert axis_label("scheme.p", [fraction, affine]) == "p"
