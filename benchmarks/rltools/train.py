"""RLtools' TD3 or SAC with our settings and MKL, on one core, one seed after another.

Usage: train.py td3|sac SEEDS. Its last line has each seed's throughput, and the processor time of
training alone. Compiling and the frozen slots are left out, which favours RLtools.
"""

import json
import math
import sys
import time
from pathlib import Path

import numpy as np

import rltools

CAPACITY = 20.0
TRAINING, SCORED = 20_000, 9_520
ENVIRONMENT = {"path": str(Path(__file__).parent), "action_dim": 1, "observation_dim": 2}
COMMON = {
    "enable_evaluation": False,
    "force_blas": True,
    "STEP_LIMIT": TRAINING,
    "REPLAY_BUFFER_CAP": 10_000,
    "N_WARMUP_STEPS": 500,
    "OPTIMIZER_ALPHA": 0.003,
    **dict.fromkeys(("ACTOR_BATCH_SIZE", "CRITIC_BATCH_SIZE"), 128),
    **dict.fromkeys(("ACTOR_HIDDEN_DIM", "CRITIC_HIDDEN_DIM"), 18),
}


def throughput(state, seed):
    rng, level, total = np.random.default_rng(seed), CAPACITY / 2, 0.0
    for gain, arrival in zip(rng.exponential(size=SCORED), rng.random(SCORED), strict=True):
        (action,) = state.action(np.array([level / CAPACITY, gain], np.float32))
        spent = (np.clip(action, -1, 1) + 1) / 2 * level
        total += math.log1p(gain * spent)
        level = min(level - spent + CAPACITY * arrival, CAPACITY)
    return total / SCORED


if sys.argv[1] == "td3":
    module = rltools.TD3(ENVIRONMENT, EXPLORATION_NOISE=0.05, **COMMON)
else:
    module = rltools.SAC(ENVIRONMENT, ALPHA=1.0, **COMMON)
throughputs, seconds = [], 0.0
for seed in range(int(sys.argv[2])):
    start, state = time.process_time(), module.State(seed)
    while not state.step():
        pass
    seconds += time.process_time() - start
    throughputs.append(throughput(state, seed))
print(json.dumps({"throughputs": throughputs, "seconds": seconds}))
