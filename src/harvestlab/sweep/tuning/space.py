"""Search spaces, written under `search` in a scheme's YAML file."""

import inspect
import itertools
import json
import math
import types
import typing
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Literal

from harvestlab.errors import InputError
from harvestlab.model.settings import Number, Positive, Settings
from harvestlab.redaction import masked
from harvestlab.sweep.config.schema import typed
from harvestlab.sweep.config.trees import value_at
from harvestlab.sweep.jobs.plan import Job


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


def _span(given: Mapping[str, Any], key: str, declared: str | None, default: Any) -> dict[str, Any]:
    span = typed(Span, given, f"{key}.")
    if span.low >= span.high or (span.log and span.low <= 0):
        raise InputError(f"{key}: low must be below high, and positive on a log scale")
    numbers = {"low": span.low, "high": span.high}
    if span.step:
        if span.log or span.step > span.high - span.low:
            raise InputError(f"{key}: step must be at most high - low, and not on a log scale")
        steps = math.floor((span.high - span.low) / span.step + 1e-9)
        numbers.update(high=_rounded(span.low + steps * span.step), step=span.step)
    is_whole = all(number.is_integer() for number in numbers.values())
    looks_whole = is_whole and type(default) is int and (span.low, span.high) != (0, 1)
    if (span.type or declared or ("int" if looks_whole else "float")) == "float":
        return {**numbers, "log": span.log}
    if not is_whole:
        raise InputError(f"{key}: the setting is a whole number, so low, high and step must be")
    return {**{name: int(number) for name, number in numbers.items()}, "log": span.log}


def search_space(job: Job) -> dict[str, Any]:
    """A job's search space: for each setting its choices, or low, high, log and any step."""
    if not job.search or not isinstance(job.search, Mapping):
        raise InputError(
            f"scheme={job.choices['scheme']} has no search space: add one, as in "
            "'+scheme.search.NAME={low: 0.1, high: 0.9}' or '+scheme.search.NAME=[1,2,4]'"
        )
    space: dict[str, Any] = {}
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
            space[name] = [choice for i, choice in enumerate(given) if choice not in given[:i]]
        else:
            raise InputError(f"{key} should be a list of choices, or {{low, high, log, step}}")
    # A user's constructor may refuse a value only beside the other settings' defaults.
    if job.targets["scheme"].user_code is None or len(space) == 1:
        _check_ends(job, space)
    return space


def _check_ends(job: Job, space: Mapping[str, Any]) -> None:
    for name, span in space.items():
        for value in span if isinstance(span, list) else (span["low"], span["high"]):
            try:
                job.with_settings({name: value}).simulations  # noqa: B018
            except InputError as error:
                raise InputError(f"scheme.search.{name}: {error}") from None


def contains(span: Any, value: Any) -> bool:
    if isinstance(span, list):
        return value in span
    if not (isinstance(value, int | float) and span["low"] <= value <= span["high"]):
        return False
    steps = (value - span["low"]) / (_step(span) or math.inf)
    return math.isclose(steps, round(steps), abs_tol=1e-9)


def _step(span: Mapping[str, Any]) -> float | None:
    return span.get("step", 1 if isinstance(span["low"], int) else None)


def _count(span: Any) -> float:
    if isinstance(span, list):
        return len(span)
    return round((span["high"] - span["low"]) / step) + 1 if (step := _step(span)) else math.inf


def size(space: Mapping[str, Any]) -> float:
    """How many points it has."""
    return math.prod(map(_count, space.values()))


def points(space: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The points of a finite space, as Optuna holds them.

    A long span gives only its first values.
    """

    def values(span: Any) -> list[Any]:
        if isinstance(span, list):
            return list(map(for_optuna, span))
        low = span["low"]
        step = span.get("step", 1)
        count = int(min(_count(span), 10**5))
        return [type(low)(_rounded(low + k * step)) for k in range(count)]

    for point in itertools.product(*map(values, space.values())):
        yield dict(zip(space, point, strict=True))


def for_optuna(value: Any) -> Any:
    """Optuna stores only plain choices, so a list or a dict goes as its JSON."""
    return json.dumps(value, sort_keys=True) if isinstance(value, list | dict) else value


def from_optuna(space: Mapping[str, Any], params: Mapping[str, Any]) -> dict[str, Any]:
    def setting(span: Any, value: Any) -> Any:
        if isinstance(span, list):
            return next(choice for choice in span if for_optuna(choice) == value)
        return _rounded(value) if isinstance(span.get("step"), float) else value

    return {name: setting(span, params[name]) for name, span in space.items()}


def distributions(space: Mapping[str, Any]) -> dict[str, Any]:
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    return {
        name: CategoricalDistribution(list(map(for_optuna, span)))
        if isinstance(span, list)
        else (IntDistribution if isinstance(span["low"], int) else FloatDistribution)(**span)
        for name, span in space.items()
    }
