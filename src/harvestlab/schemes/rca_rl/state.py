"""All that RCA-RL holds from slot to slot."""

from dataclasses import dataclass

from harvestlab.compiled.records import viewer
from harvestlab.schemes.rca_rl.adam import Optimizer
from harvestlab.schemes.rca_rl.replay import ReplayBuffer
from harvestlab.schemes.rca_rl.value_function import Theta, ValueFunction


@dataclass
class Bin:
    p: float = 0.0
    visits: int = 0


@dataclass(kw_only=True)
class State:
    # As used in the latest action. They come first, since they are tracked.
    p: float = 0.0
    q: float = 0.0
    gamma_hat: float = 0.0

    t: int = 0  # slots learnt on
    g_hat: float = 0.0  # the throughput estimate
    bins: list[Bin]  # one, unless there is a Markov context
    replay: ReplayBuffer
    online: ValueFunction
    target: ValueFunction
    theta: Theta
    optimizer: Optimizer

    capacity: float
    max_spend: float
    eta1: float
    eta2: float
    batch_size: int
    epsilon: float
    warmup: int
    target_interval: int
    sees_energy: bool
    sees_channel: bool
    sees_last_arrival: bool
    rate_per_bin: bool = False


as_state = viewer(State)
