"""The parts of a scenario that users may write themselves: reward, channel, arrivals, traffic."""

import uuid
from collections.abc import Callable
from typing import Any, ClassVar, Self

from pydantic import PrivateAttr

from harvestlab.model.settings import Settings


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
        return self.wraps_users or not type(self).__module__.startswith("harvestlab.")

    @property
    def name(self) -> str:
        return type(self).__name__

    def made_by(self, recipe: Callable[[], Any], source: str) -> Self:
        """This part, marked with how it was made.

        `source` is a hash of all that made it, and another process builds it again from `recipe`.
        """
        part = self.model_copy()
        part._source, part._recipe = source, recipe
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
