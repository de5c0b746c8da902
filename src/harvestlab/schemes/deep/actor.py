"""The part of a deep scheme that acts: all there is once training has ended."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harvestlab.compiled.jit import routine
from harvestlab.model.settings import Floats
from harvestlab.schemes.base import Agent, System
from harvestlab.schemes.deep.engines import Engine, Fused
from harvestlab.schemes.deep.experience import ReplayMemory
from harvestlab.schemes.deep.networks import Networks
from harvestlab.schemes.deep.settings import DeepSettings


def engine_for(device: str) -> Engine:
    if device == "cpu":
        return Fused()
    from harvestlab.schemes.deep.torch_engine import Torch  # torch takes seconds to import

    return Torch(device)


@routine
def _mark_overflows(energy: Floats, output: NDArray[Any]) -> None:
    """Clipping and argmax would hide an overflowed network; the simulator reports a NaN."""
    for seed in range(len(energy)):
        if not math.isfinite(output[seed, 0]):
            energy[seed] = math.nan


class Actor(Agent):
    """The first copy of `networks` is the policy; a learner may ask for further `copies`."""

    def __init__(
        self, settings: DeepSettings, system: System, seeds: int, copies: int = 1, extra: int = 0
    ) -> None:
        self.coding = settings.coding(system)
        self.seeds = seeds
        self.engine = engine_for(settings.device)
        sizes = (self.coding.inputs, settings.hidden, settings.hidden, settings.outputs)
        self.networks = Networks(self.engine, seeds, sizes, copies, extra)
        self._best_action = settings.best_action
        self._inputs = np.zeros((seeds, self.coding.inputs, 1), dtype=np.float32)
        self._observed = self._inputs[:, :, 0]
        self._following = np.zeros_like(self._observed)
        self.action: NDArray[Any] = np.zeros(seeds)

    @classmethod
    def restored(cls, settings: DeepSettings, system: System, snapshot: Floats) -> "Actor":
        actor = cls(settings.model_copy(update={"device": "cpu"}), system, 1)
        actor.networks.flat[0] = snapshot
        return actor

    def snapshot(self) -> Floats:
        return self.engine.numpy(self.networks.flat[:, : self.networks.size]).astype(float)

    def parameters(self) -> int:
        return int(self.networks.flat.shape[1])

    def explore(self, output: NDArray[Any]) -> NDArray[Any]:
        """The action to take and remember while learning, from the policy's output[seed, unit]."""
        return self._best_action(output)

    def act(self, obs: Floats, learning: bool) -> Floats:
        self.coding.observe(obs, self._observed)
        output = self.engine.numpy(self.networks.first(self.engine.array(self._inputs)))[:, :, 0]
        self.action = self.explore(output) if learning else self._best_action(output)
        energy = self.coding.energy(obs, self.action)
        _mark_overflows(energy, output)
        return energy

    def remember(self, memory: ReplayMemory, reward: Floats, after: Floats) -> None:
        """Store the slot that followed the last `act`."""
        self.coding.observe(after, self._following)
        memory.add(self._observed, self.action, self._following, reward)
