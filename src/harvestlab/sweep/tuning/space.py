"""Search spaces, written under `search` in a scheme's YAML file."""

import inspect
import itertools
import json
import math
import types
import typing
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from harvestlab.errors import InputError
from harvestlab.model.settings import Number, Positive, Settings
from harvestlab.redaction import masked
from harvestlab.sweep.config.schema import typed
from harvestlab.sweep.config.trees import value_at
from harvestlab.sweep.jobs.plan import Job

Space = dict[str, Any]  # Optuna's distributions, by setting


class Nested(str):
    """Optuna stores only plain choices, so a list or a dict goes as its JSON."""


class Span(Settings):
    low: Number
    high: Number
    log: bool = False
    step: Positive | None = None
    type: Literal["int", "float"] | None = None


def _flat(search: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A mapping that holds only spaces belongs to a nested setting."""
    for name, given in search.items():
        is_group = isinstance(given, Mapping) and all(
            isinstance(part, Mapping | list) for part in given.values()
        )
        if is_group and given:
            yield from _flat(given, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", given


def _number_type(annotation: Any) -> str | None:
    """Through Annotated and unions. Where both are allowed, it is float."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is typing.Annotated:
        return _number_type(arguments[0])
    if origin in (typing.Union, types.UnionType):
        found = set(map(_number_type, arguments))
        return next((kind for kind in ("float", "int") if kind in found), None)
    return annotation.__name__ if annotation in (int, float) else None


def _declared_type(scheme: Any, name: str) -> str | None:
    if name in (fields := getattr(type(scheme), "model_fields", {})):
        return _number_type(fields[name].annotation)
    with suppress(KeyError, NameError, ValueError, AttributeError):
        annotation = inspect.signature(type(scheme)).parameters[name].annotation
        if isinstance(annotation, str):
            annotation = inspect.signature(type(scheme), eval_str=True).parameters[name].annotation
        return _number_type(annotation)
    return None


def _rounded(value: float) -> float:
    """The value without rounding error, so that three steps of 0.1 make 0.3."""
    return float(f"{value:.12g}")


def _span(
    given: Mapping[str, Any], key: str, declared: str | None, default: Any
) -> BaseDistribution:
    span = typed(Span, given, f"{key}.")
    numbers = span.model_dump(include={"low", "high", "step"}, exclude_none=True)
    is_whole = all(number.is_integer() for number in numbers.values())
    looks_whole = is_whole and type(default) is int and (span.low, span.high) != (0, 1)
    kind = span.type or declared or ("int" if looks_whole else "float")
    is_real = kind == "float" and declared != "int"
    if not (is_real or is_whole):
        raise InputError(f"{key}: the setting is a whole number, so low, high and step must be")
    try:
        with warnings.catch_warnings(action="ignore"):  # that `high` is lowered to the last step
            found = (FloatDistribution if is_real else IntDistribution)(**numbers, log=span.log)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    if found.single():
        raise InputError(f"{key}: low must be below high, by a step at least")
    return found


def search_space(job: Job) -> Space:
    """A job's search space: a distribution for each setting."""
    if not job.search or not isinstance(job.search, Mapping):
        raise InputError(
            f"scheme={job.choices['scheme']} has no search space: add one, as in "
            "'+scheme.search.NAME={low: 0.1, high: 0.9}' or '+scheme.search.NAME=[1,2,4]'"
        )
    space = {}
    for name, given in _flat(job.search):
        key = f"scheme.search.{name}"
        target = job.targets["scheme"]
        try:
            default = value_at(target.settings, name)
        except KeyError:
            raise InputError(
                f"{key}: scheme={job.choices['scheme']} has no setting {name}"
            ) from None
        if isinstance(given, Mapping):
            space[name] = _span(given, key, _declared_type(target.instance, name), default)
        elif masked({name: given}) != {name: given}:
            raise InputError(f"{key}: a study stores its choices, so a secret cannot be searched")
        elif given and isinstance(given, list):
            space[name] = CategoricalDistribution(list(dict.fromkeys(map(for_optuna, given))))
        else:
            raise InputError(f"{key} should be a list of choices, or {{low, high, log, step}}")
    _require_fixed_bounds(job, as_stored(space))
    # A user's constructor may refuse a value only beside the other settings' defaults.
    if job.targets["scheme"].user_code is None or len(space) == 1:
        _check_ends(job, as_stored(space))
    return space


def _ends(span: Any) -> Sequence[Any]:
    return span if isinstance(span, list) else (span["low"], span["high"])


def _require_fixed_bounds(job: Job, space: Mapping[str, Any]) -> None:
    """A study has one space for all its trials."""
    usual = dict(_flat(job.search))
    for name, span in space.items():
        for value in _ends(span):
            moved = dict(_flat(job.composed.scheme_with({name: value})["search"]))
            for other in (key for key in usual if key != name and moved[key] != usual[key]):
                raise InputError(
                    f"scheme.search.{other} refers to {name}, which is searched too: give it fixed "
                    "bounds, or search a ratio and let the setting follow from that"
                )


def _check_ends(job: Job, space: Mapping[str, Any]) -> None:
    for name, span in space.items():
        for value in _ends(span):
            try:
                job.with_settings({name: value}).simulations  # noqa: B018
            except InputError as error:
                raise InputError(f"scheme.search.{name}: {error}") from None


def for_optuna(value: Any) -> Any:
    return Nested(json.dumps(value, sort_keys=True)) if isinstance(value, list | dict) else value


def _setting(span: Any, value: Any) -> Any:
    if isinstance(span, CategoricalDistribution):
        choice = span.choices[int(span.to_internal_repr(value))]
        return json.loads(choice) if isinstance(choice, Nested) else choice
    return _rounded(value) if isinstance(span.step, float) else value


def from_optuna(space: Space, params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _setting(span, params[name]) for name, span in space.items()}


def as_stored(space: Space) -> dict[str, Any]:
    """For each setting its choices, or low, high, log and any step."""

    def stored(span: Any) -> Any:
        if isinstance(span, CategoricalDistribution):
            return [_setting(span, choice) for choice in span.choices]
        has_step = span.step != (1 if isinstance(span, IntDistribution) else None)
        return {name: value for name, value in vars(span).items() if name != "step" or has_step}

    return {name: stored(span) for name, span in space.items()}


def contains(span: Any, value: Any) -> bool:
    try:
        optuna.trial.create_trial(value=0, params={"": for_optuna(value)}, distributions={"": span})
    except ValueError:
        return False
    return True


def _count(span: Any) -> float:
    if isinstance(span, CategoricalDistribution):
        return len(span.choices)
    return round((span.high - span.low) / span.step) + 1 if span.step else math.inf


def size(space: Space) -> float:
    """How many points it has."""
    return math.prod(map(_count, space.values()))


def points(space: Space) -> Iterator[dict[str, Any]]:
    """Those of a finite space, as Optuna holds them. A long span gives only its first values."""

    def values(span: Any) -> Any:
        if isinstance(span, CategoricalDistribution):
            return span.choices
        steps = range(int(min(_count(span), 10**5)))
        return [_setting(span, span.low + k * span.step) for k in steps]

    for point in itertools.product(*map(values, space.values())):
        yield dict(zip(space, point, strict=True))


def _at(span: Any, share: float) -> Any:
    """The value that lies this share of the way through a distribution."""
    if isinstance(span, CategoricalDistribution):
        return span.choices[int(share * len(span.choices))]
    if span.log:
        value = span.low * (span.high / span.low) ** share
        return round(value) if span.step else value
    if span.step:
        return _setting(span, span.low + int(share * _count(span)) * span.step)
    return span.low + share * (span.high - span.low)


def _share(span: Any, value: Any) -> float:
    """About where `_at` gives this value."""
    if isinstance(span, CategoricalDistribution):
        return (span.to_internal_repr(for_optuna(value)) + 0.5) / len(span.choices)
    scale = math.log if span.log else float
    return float((scale(value) - scale(span.low)) / (scale(span.high) - scale(span.low)))


def spread(space: Space, count: int, defaults: Mapping[str, Any]) -> list[dict[str, Any]]:
    """So many points, as Optuna holds them: the defaults, and then a Latin hypercube.

    Each is the farthest from those before it, so a study that is cut short still spans the space.
    The one that is left over lies nearest to the others.
    """
    rng = np.random.default_rng(0)
    left = list((np.transpose([rng.permutation(count) for _ in space]) + 0.5) / count)
    taken = [[_share(span, defaults[k]) if k in defaults else 0.5 for k, span in space.items()]]
    while len(taken) < count:
        distances = [np.linalg.norm(np.subtract(taken, point), axis=1).min() for point in left]
        taken.append(left.pop(int(np.argmax(distances))).tolist())
    found = [dict(zip(space, map(_at, space.values(), point), strict=True)) for point in taken]
    found[0] |= {name: for_optuna(value) for name, value in defaults.items()}
    return found
