"""How units are cut into tasks, and that the cut changes nothing."""

import functools
from typing import NamedTuple

from hypothesis import given
from hypothesis import strategies as st

from harvestlab.simulation.runs import Entry
from harvestlab.sweep.cluster.worker import Failure
from harvestlab.sweep.jobs.tasks import bundles, cut
from harvestlab.sweep.jobs.units import Unit
from harvestlab.sweep.store.results import stored_runs
from harvestlab.sweep.store.workspace import Workspace
from planning import InProcess, plan, reach
from running import SMALL


@functools.cache
def mixed_units():
    jobs = plan(
        "scheme=rca_rl,td3,dqn", "scheme.lr=0.1,0.2", "protocol=online,episodes", "seeds=30"
    )
    return list({u.key: u for job in jobs for s in job.simulations for u in s.units}.values())


@given(st.randoms(), st.integers(1, 300), st.integers(1, 40))
def test_each_unit_goes_once_and_only_with_its_family(random, count, cores):
    units = random.sample(mixed_units(), count)
    pieces = list(cut(units, cores))
    assert sorted(unit.key for piece in pieces for unit in piece) == sorted(u.key for u in units)
    assert len(pieces) >= min(count, cores) / 2
    for piece in pieces:
        assert len({unit.simulation.sharing.family for unit in piece}) == 1
        assert len(piece) <= min(unit.simulation.sharing.most for unit in piece)


def sizes(*arguments):
    units = [unit for job in plan(*arguments) for unit in job.simulations[0].units]
    return [len(piece) for piece in cut(units, 2)]


def test_each_seed_of_a_scheme_that_pauses_to_solve_is_a_task():
    assert sizes("scheme=rca_rl_m", "seeds=6") == [3, 3]
    assert sizes("scheme=dp_learn_m", "seeds=6") == [1] * 6


def test_one_deep_job_is_spread_and_two_are_not_split():
    assert sizes("scheme=td3") == [5, 5]
    assert sizes("scheme=td3", "nmcr=0.1,0.5") == [10, 10]
    assert sizes("scheme=td3", "scheme.hidden=6,7,8", "seeds=4") == [4, 4, 4]


def test_learning_rates_share_a_batch_and_one_that_diverges_fails_alone(tmp_path):
    jobs = plan("scheme=td3", "scheme.lr=0.001,1e30,0.01", "seeds=3", *SMALL)
    together, apart, pool = Workspace(tmp_path / "a"), Workspace(tmp_path / "b"), InProcess()
    failures = reach(together, jobs, pool)
    assert [bool(failure and failure.diverged) for failure in failures] == [False, True, False]
    assert len(pool.tasks[1].units) == 9
    assert reach(apart, jobs[::2], InProcess(cores=6)) == [None, None]
    first, last = (
        stored_runs(together, job.record.units)["throughput"].tolist() for job in jobs[::2]
    )
    assert len({*first, *last}) == 6
    assert [stored_runs(apart, j.record.units)["throughput"].tolist() for j in jobs[::2]] == [
        first,
        last,
    ]


def test_schemes_that_share_their_episodes_score_as_they_do_alone(tmp_path):
    episodes = ["protocol=episodes", "protocol.episodes=5", "protocol.episode_steps=50"]
    jobs = plan("scheme=rca_rl,rca_rl_elk,greedy", "nmcr=0.2,0.5", "seeds=2", *episodes)
    together, apart = Workspace(tmp_path / "a"), Workspace(tmp_path / "b")
    reach(together, jobs, InProcess())
    for job in jobs:
        reach(apart, [job], InProcess(cores=4))
        ours, alone = (
            stored_runs(w, job.record.units)["throughput"].tolist() for w in (together, apart)
        )
        assert len(set(ours)) == 2
        assert ours == alone


def test_workers_start_on_different_code(tmp_path):
    jobs, pool = plan("scheme=rca_rl,td3", "nmcr=0.1,0.5", "seeds=2", *SMALL), InProcess()
    reach(Workspace(tmp_path), jobs, pool)
    kinds = [
        task.units[0].simulation.target.path.partition(".")[2]
        if isinstance(task.units[0], Unit)
        else "solve"
        for task in pool.tasks
    ]
    assert kinds[:5] == ["solve", "Td3", "RcaRl", "solve", "Td3"]


class Slow(InProcess):
    """No task ends before it is waited for, and then the newest ends first."""

    def run(self, tasks, *options):
        flying = []
        for task in tasks:
            if task is None:
                yield from super().run([flying.pop()], *options)
            else:
                flying.append(task)
        yield from super().run(reversed(flying), *options)


def test_a_replay_waits_for_its_optimum_and_nothing_else_does(tmp_path):
    jobs, pool = plan("scheme=greedy", "seeds=1", *SMALL), Slow()
    assert reach(Workspace(tmp_path), jobs, pool) == [None]
    learner, optimum, replay = pool.tasks
    assert not learner.units[0].simulation.solve
    assert replay.units[0].simulation.solve.key == optimum.units[0].key


class Computed(NamedTuple):
    key: str

    def compute(self):
        return Entry({"share": 12 // int(self.key)}, {})


@given(st.integers(0, 40), st.integers(1, 5))
def test_each_computation_is_in_one_bundle_and_fails_alone(count, cores):
    made = bundles([Computed(str(key)) for key in range(count)], cores)
    outcomes = [pair for bundle in made for pair in bundle.compute().items()]
    assert len(made) >= min(count, cores)
    shares = [(int(key), parcel.opened().facts["share"]) for key, parcel in outcomes[1:]]
    assert shares == [(key, 12 // key) for key in range(1, count)]
    assert all(isinstance(outcome, Failure) for _, outcome in outcomes[:1])


def test_small_jobs_share_tasks_and_the_first_need_not_wait_for_the_last(tmp_path):
    jobs, pool = plan("scheme.warmup=range(1,61)", "seeds=1", *SMALL), InProcess()
    assert not any(reach(Workspace(tmp_path), jobs, pool))
    assert len(pool.tasks) == 7
    replay = next(i for i, task in enumerate(pool.tasks) if task.solutions)
    assert replay == 2
