"""Arrivals from a table, and a capacity that takes arrivals as they are given."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import harvestlab as hl
from harvestlab.errors import InputError
from harvestlab.simulation.chunks import Source
from planning import plan

pytestmark = pytest.mark.quick
CHAIN = [[0.5, 0.2, 0.3], [0.1, 0.9, 0], [0.6, 0, 0.4]]
COIN = hl.Table(values=[0, 3], probabilities=[0.8, 0.2])


def arrivals(scenario, *counts):
    source = Source(scenario, [3], ())
    return np.concatenate([source.take(n).arrivals[0, 2:] for n in counts])


@given(
    st.integers(1, 300), st.floats(0.05, 0.9), st.sampled_from(["table", "chain", "scipy", "trace"])
)
def test_whole_quanta_stay_exact(capacity, p, kind):
    arrival = {
        "table": lambda: hl.Table(values=[7, 0, 1], probabilities=[p / 3, 1 - p, 2 * p / 3]),
        "chain": lambda: hl.Table(values=[7, 0, 1], transition=CHAIN),
        "scipy": lambda: stats.bernoulli(p),
        "trace": lambda: hl.read_trace(np.tile([7.0, 0, 1, 1, 0], 100)),
    }[kind]()
    scenario = hl.Scenario(capacity=capacity, arrival=arrival)
    assert scenario.battery.capacity == capacity
    assert {0, 1} <= set(arrivals(scenario, 400)) <= {0, 1, 7}
    assert set(scenario.usable_arrivals(64).values) <= {0, 1, min(7, capacity)} or kind == "trace"


def test_the_levels_are_worked_out_and_give_the_same_optimum():
    given_ = hl.Scenario(capacity=2, arrival=COIN)
    assert (given_.nmcr, given_.nsnr_db) == pytest.approx((0.3, 10 * np.log10(0.4)))
    unclipped = hl.Scenario(capacity=2, arrival=COIN, nsnr_of="harvest")
    assert unclipped.nsnr_db == pytest.approx(10 * np.log10(0.6))
    other_unit = hl.Table(values=[0, 50], probabilities=[0.8, 0.2])
    for arrival, nmcr in ((other_unit, 0.3), (hl.Bernoulli(), 0.2)):
        scaled = hl.Scenario(arrival=arrival, nmcr=nmcr, nsnr_db=given_.nsnr_db)
        assert hl.solve(scaled).throughput == pytest.approx(hl.solve(given_).throughput, rel=1e-6)


def test_a_chain_follows_its_matrix_however_it_is_drawn():
    scenario = hl.Scenario(
        capacity=9, arrival=hl.Table(values=[4, 0, 1], transition=np.array(CHAIN))
    )
    drawn = arrivals(scenario, 200_000)
    assert np.array_equal(drawn[:30], arrivals(scenario, 1, 7, 22))
    for value, row in zip([4, 0, 1], CHAIN, strict=True):
        following = drawn[1:][drawn[:-1] == value]
        assert [np.mean(following == v) for v in (4, 0, 1)] == pytest.approx(row, abs=0.01)
    assert scenario.nmcr == pytest.approx(drawn.mean() / 9, rel=0.03)


def test_a_chain_has_the_optimum_of_the_same_markov_arrivals():
    """Three levels with a persistence of 0.7, listed out of order."""
    table = hl.Table(values=[5, 1, 3], transition=0.7 * np.eye(3) + 0.1)
    optima = [
        hl.solve(hl.Scenario(arrival=a, nmcr=0.2))
        for a in (table, hl.Markov(levels=3, persistence=0.7))
    ]
    assert optima[0].throughput == pytest.approx(optima[1].throughput, rel=1e-7)
    uneven = hl.Scenario(capacity=6, arrival=hl.Table(values=[4, 0, 1], transition=CHAIN))
    replay = hl.evaluate(hl.scheme("opt"), uneven, hl.Continual(steps=400_000), seeds=4)
    assert replay.throughput == pytest.approx(hl.solve(uneven).throughput, rel=0.01)
    forgetful = hl.evaluate(hl.scheme("iid_opt"), uneven, hl.Continual(steps=400_000), seeds=4)
    assert replay.loss_pct == 0 and forgetful.loss_pct > 0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "needs one of arrival.probabilities and arrival.transition"),
        ("arrival.probabilities=[0.5,0.4]", "arrival.probabilities must add up to 1, not 0.9"),
        ("arrival.probabilities=[1]", "a number for each of the 2 arrival.values"),
        ("arrival.probabilities=[1,0]", "no energy arrives"),
        ("arrival.probabilities=[1.5,-0.5]", "arrival.probabilities"),
        ("arrival.values=[-1,2] arrival.probabilities=[0.5,0.5]", "arrival.values"),
        ("arrival.transition=[[1,0],[0.2,0.7]]", "row 2 of arrival.transition must add up"),
        ("arrival.transition=[[0.5,0.5]]", "a row for each"),
        ("arrival.transition=[[1,0],[0,1]]", "never left"),
        ("arrival.values=[1,1] arrival.transition=[[0,1],[1,0]]", "must differ"),
        ("arrival.probabilities=[0.5,0.5] capacity=4 nmcr=0.1", "takes the place of nmcr"),
        ("arrival.probabilities=[0.5,0.5] capacity=4 nsnr_db=3", "takes the place of nsnr_db"),
        ("arrival.probabilities=[0.5,0.5] capacity=0", "capacity=0"),
        ("arrival.probabilities=[0.5,0.5] capacity=1e6", "times the mean arrival"),
        ("arrival.values=[0,1e-6] arrival.probabilities=[0.5,0.5] capacity=1e-5", "an SNR of -63"),
    ],
)
def test_a_bad_table_is_refused(words, message):
    with pytest.raises(InputError, match=message):
        plan("arrival=table", *words.split())


def test_a_capacity_needs_arrivals_with_a_size_and_no_node():
    with pytest.raises(InputError, match="no size of their own"):
        plan("capacity=5")
    with pytest.raises(InputError, match="capacity cannot be given with a node"):
        plan("capacity=5", "node=lora_cell", "arrival=sunlight")


def test_a_capacity_takes_the_place_of_a_sweeps_levels():
    table = ["arrival=table", "arrival.probabilities=[0.5,0.5]"]
    (job,) = plan("sweep=paper_online", "scheme=rca_rl", "capacity=4", *table)
    assert (job.record.params["nmcr"], job.record.size) == (0.125, "capacity 4")
