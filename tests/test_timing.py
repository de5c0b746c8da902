import itertools

from hypothesis import given
from hypothesis import strategies as st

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


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 10)), min_size=1))
def test_a_span_over_others_counts_each_busy_second_once(parts):
    busy = {second for start, seconds in parts for second in range(start, start + seconds)}
    assert timing.Span.over([None, *parts]) == (min(parts)[0], len(busy))
