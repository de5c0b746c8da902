"""Laws of the channel's power gain, independent from slot to slot and with unit mean."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from harvestlab.model.atoms import Atoms, merged
from harvestlab.model.settings import Floats, NonNegative, Number, Settings


class Channel(Settings):
    @abstractmethod
    def quantile(self, level: Floats) -> Floats: ...

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int) -> Floats: ...

    def atoms(self, count: int) -> Atoms:
        """The trapezoid rule in the normal score of the gain, which resolves both tails."""
        score = np.linspace(-4.5, 4.5, count)
        law = merged(self.quantile(special.ndtr(score)), np.exp(-(score**2) / 2))
        return law.scaled(1 / law.mean)


class Static(Channel):
    def quantile(self, level: Floats) -> Floats:
        return np.ones_like(level)

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return np.ones(n)


class Rayleigh(Channel):
    def quantile(self, level: Floats) -> Floats:
        return -np.log1p(-level)

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return rng.standard_exponential(n)


class Rician(Channel):
    k_factor: Annotated[NonNegative, Field(le=1000)] = 3.0  # direct over scattered power, linear

    def quantile(self, level: Floats) -> Floats:
        return special.chndtrix(level, 2, 2 * self.k_factor) / (2 * (self.k_factor + 1))

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        real, imaginary = rng.standard_normal((n, 2)).T
        power = (real + np.sqrt(2 * self.k_factor)) ** 2 + imaginary**2
        return power / (2 * (self.k_factor + 1))


class Nakagami(Channel):
    m: Annotated[Number, Field(ge=0.5, le=1000)] = 2.0

    def quantile(self, level: Floats) -> Floats:
        return special.gammaincinv(self.m, level) / self.m

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return rng.standard_gamma(self.m, n) / self.m
