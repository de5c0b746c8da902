"""What a gap in a log does to the battery."""

import numpy as np
import pytest

import harvestlab as hl
from harvestlab.model.slot import LEVEL
from harvestlab.report.cautions import cautions
from harvestlab.sweep.store.upgrading import upgraded_command
from planning import computed, plan
from playing import eager, played, sunny, two_episodes


def with_dropouts(days=60):
    """Four hours are missing every fifth day."""
    series = sunny(days)
    return series[np.arange(len(series)) % 120 < 116]


@pytest.mark.parametrize(
    ("protocol", "is_kept"),
    [
        (hl.Continual(warmup=2), True),
        (hl.Online(), True),
        (hl.Online(keep_charge=False), False),
        (hl.Continual(warmup=2, keep_charge=False), False),
    ],
)
def test_the_level_after_a_gap(protocol, is_kept):
    """The fourth slot brings 0.8 of the capacity, which greedy has not yet spent."""
    scenario = two_episodes()
    levels = played(hl.scheme("greedy"), scenario, protocol)[1][0, LEVEL]
    assert levels[4] / scenario.capacity == pytest.approx(0.8 if is_kept else 0)


@pytest.mark.parametrize("name", ["dp_learn_daily", "ppo", "offline"])
def test_a_continual_run_is_the_same_with_its_gaps_closed(name):
    traces = [hl.read_trace(with_dropouts(20), gaps="drop", max_gap=gap) for gap in (3, 99)]
    assert [len(trace.episode_starts) for trace in traces] == [4, 1]
    gappy, closed = (
        played(eager(name), hl.Scenario(arrival=trace, battery="24h"), hl.Continual())[1]
        for trace in traces
    )
    np.testing.assert_array_equal(gappy, closed)


def test_the_charge_is_kept_across_gaps_but_on_the_papers_wind(tmp_path):
    with_dropouts().to_csv(log := tmp_path / "log.csv")
    job = f"scheme=rca_ola_a seeds=2 protocol=online battery=72h arrival.path={log}"
    kept, closed, emptied = (
        computed(tmp_path, f"{job} arrival=trace arrival.gaps=drop {keys}")
        for keys in ("", "arrival.max_gap=99", "protocol.keep_charge=false")
    )
    throughput = kept.results[0].score.throughput
    assert throughput == closed.results[0].score.throughput > emptied.results[0].score.throughput
    assert not cautions(kept)
    gappy = hl.read_trace(log, gaps="drop").model_copy(update={"is_papers": True})
    assert not hl.Online().fitted_to(hl.Scenario(arrival=gappy)).keep_charge


def test_a_job_from_before_the_key_is_replayed_as_it_ran():
    (job,) = plan("protocol=continual")
    stored = vars(job.record)
    assert stored["params"].pop("protocol.keep_charge")
    upgraded_command({"line": "", "versions": {}, "studies": [], "jobs": [stored]}, 2)
    assert stored["params"]["protocol.keep_charge"] is False
