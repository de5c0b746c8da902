"""The fused kernels against torch's autograd in double precision."""

import platform
import sys

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st

from harvestlab.compiled.lanes import LANES
from harvestlab.schemes.deep.engines import Fused
from harvestlab.schemes.deep.networks import Adam, Networks, torch_default
from harvestlab.schemes.deep.torch_engine import Torch
from running import Process

WIDTHS = st.integers(1, 80)


@given(st.tuples(st.integers(1, 7), WIDTHS, WIDTHS, WIDTHS), st.integers(1, 200), st.integers(1, 2))
@example((3, 18, 18, 1), 128, 2)
@example((2, 1, 1, 1), 1, 1)
def test_any_width_and_batch_size(sizes, samples, copies):
    rngs = [np.random.default_rng(seed) for seed in range(3)]
    ours, exact = Networks(Fused(), 3, sizes, copies, extra=1), Torch("cpu")
    ours.initialise(rngs, *[torch_default] * copies)
    for _ in range(2):  # the second pass finds what the first left in the memory
        inputs = rngs[0].standard_normal((3, sizes[0] + 1, samples), np.float32)
        by_output = rngs[0].standard_normal((3, copies * sizes[-1], samples), np.float32)
        flat, x, dy = (torch.from_numpy(a).double() for a in (ours.flat, inputs, by_output))
        ours.backward(inputs, by_output)
        exact.gradients(sizes, flat, x, dy, gradient := torch.empty_like(flat))
        for found, expected in [
            (ours(inputs), exact.outputs(sizes, flat, x, copies)),
            (ours.gradient, gradient),
        ]:
            np.testing.assert_allclose(found, expected, atol=1e-5 * expected.abs().max().item())


@given(st.integers(1, 7), WIDTHS, st.integers(1, 200), st.integers(1, 2))
def test_slopes_by_the_last_input(inputs, width, samples, copies):
    rngs, sizes = [np.random.default_rng(seed) for seed in range(3)], (inputs, width, width, 1)
    ours = Networks(Fused(), 3, sizes, copies=2)
    ours.initialise(rngs, torch_default, torch_default)
    given = (rngs[0].standard_normal((3, rows, samples), np.float32) for rows in (inputs, 1))
    arrays = [ours.flat, *given]
    expected = Torch("cpu").slopes(sizes, *(torch.from_numpy(a).double() for a in arrays), copies)
    np.testing.assert_allclose(ours.slopes(*arrays[1:], copies), expected, atol=1e-5)


@pytest.mark.parametrize("engine", [Fused(), Torch("cpu")], ids=["fused", "torch"])
def test_adam_with_a_rate_for_each_seed(engine):
    networks, rates = Networks(engine, 2, (2, 5, 5, 1)), [0.01, 0.3]
    theirs = [torch.zeros(networks.flat.shape[1], requires_grad=True) for _ in rates]
    groups = [{"params": [own], "lr": rate} for own, rate in zip(theirs, rates, strict=True)]
    ours, adam = Adam(networks, np.array(rates)), torch.optim.Adam(groups)
    for step in range(30):
        gradient = np.random.default_rng(step).standard_normal(networks.flat.shape, np.float32)
        gradient[:, 0], gradient[:, 1] = 0, 1e-9 * gradient[:, 1]
        networks.gradient[:] = networks.engine.array(gradient)
        theirs[0].grad, theirs[1].grad = torch.from_numpy(gradient)
        ours.step()
        adam.step()
    torch.testing.assert_close(torch.as_tensor(networks.flat), torch.stack(theirs).detach())


@given(st.integers(1, 7), WIDTHS, st.integers(1, 200))
def test_fitting_gives_the_gradient_of_the_mean_squared_error(inputs, width, samples):
    rng, sizes = np.random.default_rng(0), (inputs, width, width, 1)
    ours = Networks(Fused(), 2, sizes, copies=2)
    ours.initialise([rng, rng], torch_default, torch_default)
    x, wanted = (rng.standard_normal((2, rows, samples), np.float32) for rows in (inputs, 1))
    ours.fit(x, wanted)
    flat = torch.from_numpy(ours.flat).double().requires_grad_()
    found = Torch("cpu").outputs(sizes, flat, torch.from_numpy(x).double(), 2)
    ((found - torch.from_numpy(wanted)) ** 2).mean(dim=2).sum().backward()
    np.testing.assert_allclose(ours.gradient, flat.grad, atol=1e-5 * flat.grad.abs().max().item())


def test_the_width_that_this_processor_does_not_use(tmp_path):
    """Compiled for a processor with neither AVX nor fused multiply-adds, which any can run."""
    if platform.machine() != "x86_64":
        pytest.skip("this processor is of another kind")
    features, other = ("+avx512f", 64) if LANES == 32 else ("", 32)
    code = (
        f"from numba import config; config.CPU_FEATURES = {features!r}; "
        "from harvestlab.compiled import lanes; config.CPU_FEATURES = ''; "
        "from harvestlab.schemes.deep import kernels; import test_kernels; "
        "test_kernels.test_any_width_and_batch_size.hypothesis.inner_test((3, 19, 70, 5), 67, 2); "
        "print(kernels.LANES, kernels.outputs.targetctx.codegen().magic_tuple()[1:])"
    )
    env = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "PYTHONPATH": ":".join(sys.path)}
    env["HARVESTLAB_CACHE_DIR"] = str(tmp_path)
    assert Process([sys.executable, "-c", code], env).wait().ok().out == f"{other} ('x86-64', '')\n"
