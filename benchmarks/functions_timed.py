"""Times the public functions of whichever harvestlab is on the path, for interfaces_benchmark.py.

Usage: functions_timed.py SMALL_WORKSPACE LARGE_WORKSPACE
"""

import json
import sys
import time
import warnings

import gymnasium
import numpy as np

import harvestlab as hl

SHORT = hl.Online(train_steps=1000, score_steps=1000)


class Half:
    def act(self, obs):
        return obs.battery / 2


def evaluating(scheme, protocol=None, **scenario):
    return lambda seeds: hl.evaluate(scheme, hl.Scenario(**scenario), protocol, seeds=seeds)


def solving_a_queue(buffer):
    hl.solve(hl.Scenario(traffic=hl.Queue(buffer=buffer), nmcr=0.1, nsnr_db=0))


def stepping(steps):
    env = gymnasium.make("harvestlab/PowerControl-v0", episode_steps=steps)
    env.reset(seed=10**6)
    action = np.zeros(1, "float32")
    for _ in range(steps):
        env.step(action)


def cases(small, large):
    """By name: a function, the argument that warms it up, and those that are timed."""
    policy = hl.load_policy(small, scheme__warmup=1)
    stored = small, small, large
    yield "`solve`, a battery of 20 slots", lambda n: hl.solve(hl.Scenario(nmcr=1 / n)), 5, 20, 200
    yield "`solve`, a queue of 10", solving_a_queue, 4, 10, 100
    yield "`evaluate` of RCA-RL, 20 seeds", evaluating(hl.scheme("rca_rl")), 1, 20, 200
    if "wake_aware" in sys.modules:
        variant = sys.modules["wake_aware"].WakeAware()
        yield "`evaluate` of a variant, 20 seeds", evaluating(variant), 1, 20, 200
    yield "`evaluate` of a Python scheme, 2 seeds", evaluating(Half()), 1, 2, 20
    yield "`evaluate` of TD3, 2 seeds", evaluating(hl.scheme("td3")), 1, 2, 20
    aged = evaluating(hl.scheme("best_effort"), SHORT, traffic=hl.Age(cap=50), nmcr=0.1, nsnr_db=0)
    yield "`evaluate` with traffic, 50 short seeds", aged, 1, 50, 500
    yield "Gymnasium's `step`, 20,000 times", stepping, 10, 20_000, 200_000
    levels = np.linspace(0, 9, 200_000)
    yield "A policy, on 20,000 levels", lambda n: policy(levels[:n], 1.0), 10, 20_000, 200_000
    yield (
        "`load_policy`, among 500 jobs",
        lambda out: hl.load_policy(out, scheme__warmup=7),
        *stored,
    )
    yield "`load_results`, 500 jobs", hl.load_results, *stored
    yield "`plot`, 500 jobs", lambda out: hl.plot(out, "scheme.warmup"), *stored


def seconds(function, argument):
    start = time.perf_counter()
    function(argument)
    return time.perf_counter() - start


warnings.simplefilter("ignore")
if hasattr(hl, "relative_value"):  # the baseline may have no variants
    import wake_aware  # noqa: F401
found = {
    name: [seconds(function, argument) for argument in arguments][1:]
    for name, function, *arguments in cases(*sys.argv[1:])
}
print(json.dumps(found))
