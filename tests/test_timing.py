import itertools

from harvestlab import timing


def test_an_inner_activity_is_taken_out_unless_the_outer_is_timed_whole(monkeypatch):
    monkeypatch.setattr(timing.time, "perf_counter", itertools.count().__next__)
    stopwatch = timing.Stopwatch()
    with stopwatch.timing("outer"), stopwatch.timing("inner"):
        pass
    with stopwatch.timing("whole", whole=True), stopwatch.timing("inner"):
        pass
    monkeypatch.undo()
    assert stopwatch.seconds == {"outer": 2, "inner": 1, "whole": 1}
