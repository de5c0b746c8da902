"""LevelKeeper, compiled: its attributes become entries of one array."""

import numba

import harvestlab as hl

INCOME, SLOTS, PULL, CAPACITY, MAX_SPEND = range(5)


@numba.njit
def act(state, rng, obs, learning):
    water = 1 + state[INCOME] + state[PULL] * (obs.battery - state[CAPACITY] / 2)
    return min(max(water - 1 / obs.gain, 0.0), obs.battery, state[MAX_SPEND])


@numba.njit
def learn(state, rng, obs, spent, reward, after):
    state[SLOTS] += 1
    stored = after.battery - (obs.battery - spent)
    state[INCOME] += (stored - state[INCOME]) / state[SLOTS]


class FastLevelKeeper(hl.CompiledScheme):
    tracked = ("income",)
    act = staticmethod(act)
    learn = staticmethod(learn)

    def __init__(self, pull):
        self.pull = pull

    def start(self, system, rng):
        return [0.0, 0.0, self.pull, system.capacity, system.max_spend]
