"""What there is to send. Traffic has a finite state, which moves and charges a cost in each slot.

The simulator and the solver know any traffic only by `states`, `most` and `outcomes`.
"""

import functools
import inspect
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field
from scipy import special

from harvestlab.errors import InputError
from harvestlab.extensions.traffic.world import TrafficOutcome, TrafficPart
from harvestlab.model.settings import Count, Floats, NonNegative, Positive

USUAL_CAP = 100  # of an age
UNLIKELY = 1e-12  # larger bursts than one of this probability are counted as that one


class Traffic:
    """The base of a user's own traffic.

    A subclass has the attributes `states`, the number of its states, and `most`, the most packets
    that a slot may carry. The state starts at 0. A packet takes `size` of the slot's reward, which
    is 1 unless the subclass has that attribute too.
    """

    def __init__(self, **settings: Any) -> None:
        """Each keyword replaces the class's attribute of the same name."""
        declared = {name for kind in type(self).__mro__ for name in inspect.get_annotations(kind)}
        for name, value in settings.items():
            if not (name == "size" or name in declared or hasattr(self, name)):
                raise InputError(f"traffic.{name} is no attribute of {type(self).__name__}")
            setattr(self, name, value)

    def outcomes(self, state: int, carried: int) -> Iterable[TrafficOutcome]:
        """Each (probability, next state, cost) of a slot in which the link carries so many."""
        raise InputError(f"traffic {type(self).__name__} needs a method outcomes(state, carried)")

    def as_part(self) -> TrafficPart:
        return self if isinstance(self, TrafficPart) else UsersTraffic(traffic=self)


class UsersTraffic(TrafficPart):
    wraps_users: ClassVar[bool] = True

    traffic: Traffic

    @property
    def name(self) -> str:
        return type(self.traffic).__name__

    @property
    def rules(self) -> Traffic:
        return self.traffic


class Age(TrafficPart, Traffic):
    """The age of information. The state is the age, which is 0 only before the first slot.

    With a `cap`, the age rises no further. Without one, the scenario chooses a cap that ages hardly
    reach, and sets `counts_on`: solvers then stop at the cap, but the age and its cost go on.
    """

    cap: Annotated[Count, Field(ge=2)] | None = None
    erasure: Annotated[NonNegative, Field(lt=1)] = 0.0  # the probability of losing an update
    size: Positive = 1.0

    @property
    def states(self) -> int:
        return (self.cap or USUAL_CAP) + 1

    @property
    def most(self) -> int:
        return 1

    def outcomes(self, state: int, carried: int) -> list[TrafficOutcome]:
        older = min(state + 1, self.states - 1)
        if not carried:
            return [(1.0, older, older)]
        return [(1 - self.erasure, 1, 1), (self.erasure, older, older)]

    def delivered(self, state: int, carried: int) -> float:
        return carried * (1 - self.erasure)

    def figures(self, visits: Floats) -> dict[str, float]:
        return {"capped_pct": 100 * float(visits[-1].sum())}


@functools.lru_cache(maxsize=8)
def _poisson(rate: float) -> list[float]:
    """The probabilities of 0, 1, 2, ... packets. The last takes in the tail."""
    counts = np.arange(int(rate + 10 * rate**0.5 + 20))
    beyond = special.pdtrc(counts, rate)
    at_least = np.append(1.0, beyond[beyond > UNLIKELY])
    return list(map(float, -np.diff(at_least, append=0.0)))


class Queue(TrafficPart, Traffic):
    """A queue with Poisson arrivals. The state is its length."""

    rate: Annotated[Positive, Field(le=1000)] = 0.4  # packets in a slot, on average
    buffer: Count = 10
    drop_cost: NonNegative = 10.0
    size: Positive = 1.0

    @property
    def states(self) -> int:
        return self.buffer + 1

    @property
    def most(self) -> int:
        return self.buffer

    def outcomes(self, state: int, carried: int) -> list[TrafficOutcome]:
        found = []
        for offered, probability in enumerate(_poisson(self.rate), max(state - carried, 0)):
            length = min(offered, self.buffer)
            found.append((probability, length, length + self.drop_cost * (offered - length)))
        return found

    def delivered(self, state: int, carried: int) -> float:
        return min(state, carried)

    def figures(self, visits: Floats) -> dict[str, float]:
        """The delay follows from Little's law, and the drops from the room left after sending."""
        lengths, carried = np.indices(visits.shape)
        sent = np.minimum(lengths, carried)
        arriving = np.array(_poisson(self.rate))
        offered = np.add.outer(np.arange(self.states), np.arange(len(arriving)))
        drops = np.maximum(offered - self.buffer, 0) @ arriving  # by the length after sending
        waiting = float(np.sum(visits * lengths))
        delivered = float(np.sum(visits * sent))
        return {
            "mean_delay": waiting / delivered if delivered else np.nan,
            "dropped_pct": 100 * float(np.sum(visits * drops[lengths - sent])) / self.rate,
        }
