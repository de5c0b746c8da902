"""What a scenario's results are judged by."""

from enum import Enum


class Criterion(Enum):
    """More throughput is better or, with traffic, less cost.

    The simulator, the learners and the solver always maximise a reward. With traffic that reward
    is minus the cost, and `sign` turns the one into the other.
    """

    THROUGHPUT = "throughput"
    COST = "cost"

    @property
    def sign(self) -> int:
        return -1 if self is Criterion.COST else 1
