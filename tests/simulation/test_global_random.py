import sys

from running import Process

LATE_TORCH = """
import importlib.util, random, sys
import numpy as np
from harvestlab.simulation.seeding import seeded
from harvestlab.simulation.stages import Stage

def draws(seed):
    with seeded(seed, Stage.RUN):
        importlib.util.find_spec("torch")  # as libraries do, without importing it
        import torch
        return torch.rand(1).item(), random.random(), np.random.rand()

with seeded(0, Stage.RUN):
    assert "torch" not in sys.modules
finders = list(sys.meta_path)
first, other, again = draws(1), draws(2), draws(1)
assert first == again and not set(first) & set(other), (first, other, again)
assert not [f for f in {*sys.meta_path} - {*finders} if "harvestlab" in type(f).__module__]
"""


def test_torch_is_not_imported_but_is_seeded_if_a_scheme_imports_it_late():
    Process([sys.executable, "-c", LATE_TORCH]).wait().ok()
