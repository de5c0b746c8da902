"""OCA-OL-SA without the indicator in its estimate of e."""

import numba

from harvestlab.schemes.clipped_affine import OcaOlSa, as_state
from harvestlab.schemes.formulas import learning_rate


@numba.njit
def learn(state, rng, obs, spent, reward, after):
    s = as_state(state)
    s.t += 1
    s.estimate += learning_rate(s.t, s.eta) * (after.battery - (obs.battery - spent) - s.estimate)


class EverySlot(OcaOlSa):
    learn = staticmethod(learn)
