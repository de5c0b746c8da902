"""Distributions of the channel's power gain. The shipped ones have unit mean."""

import math
from abc import abstractmethod
from typing import Annotated, Any, cast

import numpy as np
from numpy.random import Generator
from pydantic import Field
from scipy import special

from harvestlab.compiled.jit import jit
from harvestlab.errors import InputError
from harvestlab.model import distributions
from harvestlab.model.distributions import DiscreteDistribution, Quantile, Sampler, merged
from harvestlab.model.settings import Floats, NonNegative, Number, Part, Positive


class Channel(Part):
    """Gains that are independent from slot to slot. A user's needs only `quantile`."""

    @abstractmethod
    def quantile(self, level: Floats) -> Floats:
        """The gain that is not exceeded with probability `level`."""

    def sample(self, rng: Generator, n: int) -> Floats:
        return self.quantile(rng.random(n))

    def sampler(self, rng: Generator) -> Sampler:
        if self.is_users:
            return distributions.in_blocks(self.sample, rng)
        return lambda n: self.sample(rng, n)

    @property
    def has_memory(self) -> bool:
        return False

    @property
    def mixture(self) -> float:
        """How far from a Markov chain: p (1 - p), if a share p of its variance fades faster."""
        return 0.0

    def without_memory(self) -> "Channel":
        return self.model_copy(update={"correlation": 0.0})

    def check(self) -> None:
        if self.is_users:
            distributions.check_distribution(f"channel {self.name}", self.quantile, self.sample)

    def atoms(self, count: int) -> DiscreteDistribution:
        """The trapezoid rule in the normal score of the gain, which resolves both tails."""
        if self.is_users:
            return self.cells(count)
        score = np.linspace(-4.5, 4.5, count)
        distribution = merged(self.quantile(special.ndtr(score)), np.exp(-(score**2) / 2))
        return distribution.scaled(1 / distribution.mean)

    def _cells_up_to(self, scores: Floats) -> Floats:
        """The share of the solver's cells that lie below each of these normal scores."""
        share: Floats = (scores - scores[0]) / (distributions.HIGHEST - distributions.LOWEST)
        return share

    def cells(self, count: int, worth: Quantile | None = None) -> DiscreteDistribution:
        """The distribution in about `count` cells, which end wherever `worth(gain)` jumps."""
        scores = distributions.span(self.quantile)
        cuts = [np.zeros(0)]
        if self.is_users:
            cuts.append(distributions.breaks(self.quantile, scores))
        if worth is not None:
            cuts.append(distributions.breaks(lambda level: worth(self.quantile(level)), scores))
        wanted = count * self._cells_up_to(scores)
        nodes, weights = distributions.midpoints(scores, wanted, np.concatenate(cuts))
        return merged(distributions.at_scores(self.quantile, nodes), weights)


class Static(Channel):
    def quantile(self, level: Floats) -> Floats:
        return np.ones_like(level)

    def sample(self, rng: Generator, n: int) -> Floats:
        return np.ones(n)


class Nakagami(Channel):
    m: Annotated[Number, Field(ge=0.5, le=1000)] = 2.0

    def quantile(self, level: Floats) -> Floats:
        return special.gammaincinv(self.m, level) / self.m

    def sample(self, rng: Generator, n: int) -> Floats:
        return rng.standard_gamma(self.m, n) / self.m


@jit
def _autoregress(noise: Floats, last: Floats, correlation: float) -> Floats:
    """x' = rho x + sqrt(1 - rho^2) noise, for noise[slot, part]. `last` moves on too."""
    for t, part in np.ndindex(noise.shape):
        last[part] = correlation * last[part] + math.sqrt(1 - correlation**2) * noise[t, part]
        noise[t, part] = last[part]
    return noise


class Gaussian(Channel):
    """A gain made from standard normals, each of which may be a first-order autoregression."""

    correlation: Annotated[Number, Field(ge=0, le=0.999)] = 0.0

    @abstractmethod
    def _gains(self, normals: Floats) -> Floats:
        """The gain of each slot, from its two standard normal numbers in normals[slot, 2]."""

    @abstractmethod
    def _distance(self, gains: Floats) -> Floats:
        """How far the normals are from those of the lowest gain, up to a constant."""

    @abstractmethod
    def _coupling(self, gains: Floats) -> Floats:
        """The log density of two gains in a row, but for terms that depend on one alone."""

    @property
    def has_memory(self) -> bool:
        return self.correlation > 0

    def check(self) -> None:
        if self.is_users and self.has_memory:
            raise InputError(f"channel {self.name}: only a shipped channel can have a correlation")
        super().check()

    def sampler(self, rng: Generator) -> Sampler:
        if not self.has_memory:
            return super().sampler(rng)
        last = rng.standard_normal(2)
        rho = self.correlation
        return lambda n: self._gains(_autoregress(rng.standard_normal((n, 2)), last, rho))

    def _cells_up_to(self, scores: Floats) -> Floats:
        """The share of the cells below each score.

        With memory it exceeds 1: 40 cells become so many that none is wider than a slot's usual
        step.
        """
        share = super()._cells_up_to(scores)
        if not self.has_memory:
            return share
        distance = self._distance(distributions.at_scores(self.quantile, scores))
        return share + (distance - distance[0]) / (60 * math.sqrt(1 - self.correlation**2))

    def transition(self, distribution: DiscreteDistribution) -> Floats:
        """The chances [this gain, next gain] among the points of `distribution`.

        Sinkhorn's scaling makes the chain keep that distribution.
        """
        coupling = self._coupling(distribution.values)
        kernel = np.exp(coupling - (coupling.diagonal()[:, None] + coupling.diagonal()) / 2)
        scale = np.ones(len(kernel))
        for _ in range(100):
            scale = np.sqrt(scale / (kernel @ (scale * distribution.weights)))
        probabilities = scale[:, None] * kernel * scale * distribution.weights
        probabilities[probabilities < 1e-8] = 0
        return probabilities / probabilities.sum(axis=1, keepdims=True)


class _Scattered(Gaussian):
    """|d + x + iy|^2 over its mean, for a direct part d and standard normals x and y."""

    @property
    @abstractmethod
    def _direct(self) -> float: ...

    def _gains(self, normals: Floats) -> Floats:
        power: Floats = (normals[:, 0] + self._direct) ** 2 + normals[:, 1] ** 2
        return power / (self._direct**2 + 2)

    def _distance(self, gains: Floats) -> Floats:
        return np.sqrt(gains * (self._direct**2 + 2))

    def _coupling(self, gains: Floats) -> Floats:
        """The second phase is integrated by a Bessel function, and the first by midpoints."""
        rho = self.correlation
        amplitude = self._distance(gains)[:, None]
        pull = self._direct * amplitude / (1 + rho)
        phase = (np.arange(48) + 0.5) / 48 * min(np.pi, 12 / (self._direct + 1e-9))
        rows = []
        for first, first_pull in zip(amplitude, pull, strict=True):
            tie = np.abs(rho * first * amplitude / (1 - rho**2) * np.exp(1j * phase) + pull)
            terms = tie + np.log(special.i0e(tie)) + first_pull * np.cos(phase)
            rows.append(np.logaddexp.reduce(terms, axis=1))
        return (np.array(rows) + np.array(rows).T) / 2


class Rayleigh(_Scattered):
    @property
    def _direct(self) -> float:
        return 0.0

    def quantile(self, level: Floats) -> Floats:
        return -np.log1p(-level)

    def sample(self, rng: Generator, n: int) -> Floats:
        return rng.standard_exponential(n)


class Rician(_Scattered):
    k_factor: Annotated[NonNegative, Field(le=1000)] = 3.0  # direct over scattered power, linear

    @property
    def _direct(self) -> float:
        return math.sqrt(2 * self.k_factor)

    @property
    def mixture(self) -> float:
        faster = 1 / (2 * self.k_factor + 1)
        return faster * (1 - faster) * self.has_memory

    def quantile(self, level: Floats) -> Floats:
        return special.chndtrix(level, 2, 2 * self.k_factor) / (2 * (self.k_factor + 1))

    def sample(self, rng: Generator, n: int) -> Floats:
        return self._gains(rng.standard_normal((n, 2)))


class Lognormal(Gaussian):
    """Shadowing: the gain in dB is normal, and `correlation` is that of the dB."""

    sigma_db: Annotated[Positive, Field(ge=0.01, le=14)] = 4.0

    @property
    def _sigma(self) -> float:
        return self.sigma_db * math.log(10) / 10

    def _of_score(self, score: Any) -> Floats:
        gains: Floats = np.exp(self._sigma * score - self._sigma**2 / 2)
        return gains

    def _gains(self, normals: Floats) -> Floats:
        return self._of_score(normals[:, 0])

    def _distance(self, gains: Floats) -> Floats:
        return np.log(gains) / self._sigma

    def _coupling(self, gains: Floats) -> Floats:
        score = self._distance(gains)
        return self.correlation / (1 - self.correlation**2) * np.outer(score, score)

    def quantile(self, level: Floats) -> Floats:
        return self._of_score(special.ndtri(level))

    def sample(self, rng: Generator, n: int) -> Floats:
        return self._of_score(rng.standard_normal(n))

    def atoms(self, count: int) -> DiscreteDistribution:
        """Much of its mean lies beyond the usual scores."""
        return self.cells(count)


class Scaled(Channel):
    """Another channel, with each gain times a factor."""

    channel: Channel
    factor: Positive

    def quantile(self, level: Floats) -> Floats:
        return self.factor * self.channel.quantile(level)

    def sampler(self, rng: Generator) -> Sampler:
        sample = self.channel.sampler(rng)
        return lambda n: self.factor * sample(n)

    @property
    def has_memory(self) -> bool:
        return self.channel.has_memory

    @property
    def correlation(self) -> float:
        return cast(Gaussian, self.channel).correlation

    @property
    def mixture(self) -> float:
        return self.channel.mixture

    def without_memory(self) -> Channel:
        return Scaled(channel=self.channel.without_memory(), factor=self.factor)

    def atoms(self, count: int) -> DiscreteDistribution:
        return self.channel.atoms(count).scaled(self.factor)

    def cells(self, count: int, worth: Quantile | None = None) -> DiscreteDistribution:
        unscaled = (lambda gains: worth(self.factor * gains)) if worth else None
        return self.channel.cells(count, unscaled).scaled(self.factor)

    def transition(self, distribution: DiscreteDistribution) -> Floats:
        return cast(Gaussian, self.channel).transition(distribution.scaled(1 / self.factor))
