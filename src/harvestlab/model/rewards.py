"""What a slot earns, from the gain and the energy that is left for sending."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

from harvestlab.compiled.jit import kernel, routine
from harvestlab.errors import InputError, describe_error
from harvestlab.model.settings import Floats, NonNegative, Number, Part, Positive, Settings

REACHED = 1 - 1e-11  # of a threshold, so that rounding does not leave ten tenths short of a whole
FORGIVEN = 1e-10  # the same for any other reward: the share by which an energy may fall short
SMALLEST, LARGEST = 1e-9, 1e30  # sizes of a reward that the solver and exported C can work with
FACTORS = 24  # their product overflows only above 128 dB


class Reward(Part):
    @abstractmethod
    def __call__(self, gain: Any, energy: Any) -> Floats:
        """The reward at a gain and an energy. They are numbers, or arrays that broadcast."""

    @property
    @abstractmethod
    def unit(self) -> str:
        """The unit of the mean reward over the slots."""


@kernel
def shannon(gain: float, energy: float) -> float:
    # log is three times as fast as log1p, and only the absolute error matters in a mean.
    return math.log(1 + gain * energy)


@routine
def fill_shannon_sums(out: Floats, gain: Floats, energy: Floats) -> None:
    """Fills out[row, slot] so that each row sums to the total of `shannon` over its slots.

    A sum of logarithms is the logarithm of a product, which is much faster to take.
    """
    for row in range(len(out)):
        for first in range(0, out.shape[1], FACTORS):
            own = slice(first, first + FACTORS)
            product = 1.0
            rates = out[row, own]
            gains = gain[row, own]
            energies = energy[row, own]
            for t in range(len(rates)):
                product *= 1 + gains[t] * energies[t]
                rates[t] = 0.0
            rates[0] = math.log(product)
            for t in range(len(rates) if product == math.inf else 0):
                rates[t] = shannon(gains[t], energies[t])


class Shannon(Reward):
    def __call__(self, gain: Any, energy: Any) -> Floats:
        rates: Floats = np.log(1 + np.multiply(gain, energy))
        return rates

    @property
    def unit(self) -> str:
        return "nats/s/Hz"


class Packet(Reward):
    """1 if gain x energy reaches the threshold."""

    snr_db: Annotated[Number, Field(ge=-100, le=100)] = 5.0

    def __call__(self, gain: Any, energy: Any) -> Floats:
        return np.asarray(np.multiply(gain, energy) >= REACHED * 10 ** (self.snr_db / 10), float)

    @property
    def unit(self) -> str:
        return "packets/slot"


class Mode(Settings):
    energy: Positive
    gain: NonNegative  # the least at which it gets through
    value: Annotated[Positive, Field(le=LARGEST)]

    @model_validator(mode="before")
    @classmethod
    def _from_row(cls, given: Any) -> Any:
        is_row = isinstance(given, list | tuple) and len(given) == len(cls.model_fields)
        return dict(zip(cls.model_fields, given, strict=True)) if is_row else given


class Modes(Reward):
    """The value of the best mode that the energy pays for and the gain carries."""

    table: Annotated[list[Mode], Field(min_length=1, max_length=32)]

    def __call__(self, gain: Any, energy: Any) -> Floats:
        gain = np.asarray(gain)
        energy = np.asarray(energy)
        values = (
            mode.value * ((energy >= REACHED * mode.energy) & (gain >= mode.gain))
            for mode in self.table
        )
        return functools.reduce(np.maximum, values)

    @property
    def unit(self) -> str:
        return "value/slot"

    def identity(self) -> dict[str, Any]:
        return super().identity() if self.is_users else {"type": "Modes", **self.model_dump()}


class Function(Reward):
    """A reward that is a user's callable.

    That gets flat arrays of its own; its answer is checked.
    """

    wraps_users: ClassVar[bool] = True

    function: Callable[..., Any]
    given_unit: str | None = None

    @property
    def name(self) -> str:
        function = getattr(self.function, "func", self.function)  # of a partial
        return str(getattr(function, "__name__", type(function).__name__))

    @property
    def unit(self) -> str:
        function = getattr(self.function, "func", self.function)
        return self.given_unit or str(getattr(function, "unit", "reward/slot"))

    def _answer(self, gain: Floats, energy: Floats) -> Floats:
        advice = "it must take two NumPy arrays, and give an array with a number for each pair"
        try:
            with np.errstate(all="ignore"):  # np.where works out the branch that it drops
                answer = np.asarray(self.function(gain.copy(), energy.copy()))
        except Exception as error:
            raise InputError(f"reward {self.name}: {describe_error(error)}; {advice}") from None
        if answer.shape != gain.shape or answer.dtype.kind not in "biuf":
            given = f"{answer.dtype} of shape {answer.shape} for arrays of shape {gain.shape}"
            raise InputError(f"reward {self.name} gave {given}; {advice}")
        return answer.astype(float)

    def __call__(self, gain: Any, energy: Any) -> Floats:
        gains, energies = np.broadcast_arrays(np.asarray(gain, float), np.asarray(energy, float))
        values = self._answer(gains.ravel(), energies.ravel())
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"reward {self.name} is {values[bad[0]]} at gain {gains.flat[bad[0]]:g} and "
                f"energy {energies.flat[bad[0]]:g}; it must be finite for all that can be spent"
            )
        return values.reshape(gains.shape)


def is_shannon(reward: Reward) -> bool:
    """Whether it is exactly log(1 + gain energy). A user's subclass may be anything."""
    return type(reward) is Shannon
