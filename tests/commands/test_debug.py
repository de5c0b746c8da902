"""task=debug, where a user's scheme runs in the command's own process."""

import sys

import pytest

import harvestlab as hl
from running import own_scheme, run_in_process

PLAIN = """
    class Mine:
        def act(self, obs):
            breakpoint()
            return obs.battery
"""
COMPILED = """
    import numba
    import harvestlab as hl

    @numba.njit
    def act(s, rng, obs, learning):
        breakpoint()
        return s.share * obs.battery

    class Mine(hl.CompiledScheme):
        act = staticmethod(act)

        def start(self, system, rng):
            return {"share": 1}
"""


@pytest.mark.parametrize("source", [PLAIN, COMPILED], ids=["plain", "compiled"])
def test_it_stops_at_a_breakpoint_and_stores_nothing(tmp_path, monkeypatch, source):
    stops = []
    monkeypatch.setattr(sys, "breakpointhook", lambda: stops.append(sys._getframe(1).f_locals))
    ended = run_in_process(*own_scheme(tmp_path, source), "task=debug").ok()
    protocol = hl.Online(train_steps=600, score_steps=200)
    expected = hl.evaluate(hl.scheme("greedy"), hl.Scenario(), protocol, seeds=2).throughputs
    assert f"seed 1: throughput {expected[1]:.6f}" in ended.out
    assert len(stops) >= 2 * 200
    assert 0 < stops[0]["obs"].battery < 20
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("method", ["__init__(self)", "start(self, system, rng)"])
def test_it_shows_the_whole_traceback(tmp_path, method):
    source = f"""
        def helper():
            return {{}}["absent"]

        class Mine:
            def {method}:
                helper()

            def act(self, obs):
                return 0
    """
    ended = run_in_process(*own_scheme(tmp_path, source), "task=debug")
    assert ended.code == 1
    assert all(words in ended.err for words in ("Traceback", "line 7", "line 3, in helper"))


def test_a_bad_key_is_still_one_message():
    ended = run_in_process("task=debug", "nmcr=0")
    assert (ended.code, "Traceback" in ended.err) == (2, False)


def test_a_run_says_that_it_will_not_stop(tmp_path, monkeypatch, in_driver, few_figures):
    monkeypatch.setattr(sys, "breakpointhook", lambda: None)
    assert "add task=debug" in run_in_process(*own_scheme(tmp_path, PLAIN)).ok().err
