"""A change of the world at the moment when scoring starts, of which no scheme is told."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from harvestlab.model.settings import Number, Part, Positive, Settings


def _as_name(arrival: Any) -> Any:
    """In Python it may be given as `hl.Bernoulli()`."""
    return arrival.name.lower() if isinstance(arrival, Part) and not arrival.is_users else arrival


Name = Annotated[
    Literal["uniform", "exponential", "bernoulli", "constant"], BeforeValidator(_as_name)
]


class Shift(Settings):
    """The battery, and all else about the hardware, stays as it is."""

    harvest: Positive = 1.0  # a factor on each arrival
    gain_db: Annotated[Number, Field(ge=-20, le=20)] = 0.0  # added to each gain
    arrival: Name | None = None  # another distribution, with the same mean before the factor

    @property
    def gain(self) -> float:
        """The factor on each gain."""
        return float(10 ** (self.gain_db / 10))

    @property
    def changed_keys(self) -> list[str]:
        return [f"shift.{name}" for name in self.model_dump(exclude_defaults=True)]
