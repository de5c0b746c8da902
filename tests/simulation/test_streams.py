import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harvestlab as hl
from harvestlab.simulation.chunks import Source

pytestmark = pytest.mark.quick


@given(
    st.sampled_from([hl.Uniform(), hl.Exponential(), hl.Bernoulli(), hl.Markov()]),
    st.sampled_from([hl.Rayleigh(), hl.Rician(), hl.Nakagami()]),
    st.integers(1, 99),
)
def test_paths_depend_on_neither_the_scheme_nor_the_chunks(arrival, channel, cut):
    scenario = hl.Scenario(arrival=arrival, channel=channel, env=hl.Env(lookahead_noise=0.1))
    whole = Source(scenario, [3], ()).take(100)
    source = Source(scenario, [2, 3], ("energy_lookahead",))
    head, tail = source.take(cut), source.take(100 - cut)
    for field in (0, 1):
        joined = np.hstack([head[field][1, :-2], tail[field][1]])
        np.testing.assert_array_equal(joined, whole[field][0])
