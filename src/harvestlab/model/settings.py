"""Validated, immutable settings: the base of every class that a YAML file may name."""

import numbers
import uuid
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr

from harvestlab.errors import InputError
from harvestlab.names import is_ours

Floats = NDArray[np.float64]


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Fraction = Annotated[Number, Field(gt=0, le=1)]
# The keys that may size the battery, each with those whose place it takes.
DISPLACES = {"battery": ("nmcr",), "capacity": ("nmcr", "nsnr_db", "battery")}


class Settings(BaseModel):
    """Keyword settings that refuse unknown names, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,  # a process uses few of the classes that it imports
    )

    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).model_fields}

    def identity(self) -> dict[str, Any]:
        """Everything about this object that can affect a result, as plain data."""
        fields = {
            name: value.identity() if isinstance(value, Settings) else value
            for name, value in self.fields().items()
        }
        return {"type": type(self).__name__, **fields}


def require_flag(**given: Any) -> None:
    """Refuse an argument of a public function that is neither True nor False."""
    for name, value in given.items():
        if not (isinstance(value, np.bool_ | numbers.Integral) and value in (0, 1)):
            raise InputError(f"{name}={value!r} should be True or False")


def require_whole(**given: Any) -> None:
    """Refuse an argument of a public function that is no whole number."""
    for name, value in given.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise InputError(f"{name}={value!r} should be a whole number")


class Part(Settings):
    """An arrival, a channel, a reward or traffic.

    A user's is known by its `source`, since its fields do not say what its code does.
    """

    wraps_users: ClassVar[bool] = False

    _source: str = PrivateAttr(default="")
    _recipe: Callable[[], Any] | None = PrivateAttr(default=None)

    def model_post_init(self, context: Any) -> None:
        if self.is_users:
            self._source = uuid.uuid4().hex

    @property
    def is_users(self) -> bool:
        return self.wraps_users or not is_ours(type(self))

    @property
    def name(self) -> str:
        return type(self).__name__

    def made_by(self, recipe: Callable[[], Any], source: str) -> Self:
        """This part, marked with how it was made.

        `source` is a hash of all that made it, and another process builds it again from `recipe`.
        """
        part = self.model_copy()
        part._source = source
        part._recipe = recipe
        return part

    def renewed(self) -> Self:
        """A copy that no cache knows, since a user's code may have changed in a notebook."""
        if not self.is_users:
            return self
        part = self.model_copy()
        part._source = uuid.uuid4().hex
        return part

    def identity(self) -> dict[str, Any]:
        return {"source": self._source} if self.is_users else super().identity()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Part) and self.identity() == other.identity()

    def __hash__(self) -> int:
        return hash(repr(self.identity()))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return (self._recipe, ()) if self._recipe else super().__reduce_ex__(protocol)
