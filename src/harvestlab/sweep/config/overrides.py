"""Reads overrides in Hydra's grammar, except that paths, names and URLs are taken as typed."""

import functools
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import (
    ChoiceSweep,
    Glob,
    IntervalSweep,
    Quote,
    QuotedString,
    RangeSweep,
    Transformer,
)
from hydra.errors import HydraException

from harvestlab.errors import InputError, abridged
from harvestlab.model.units import spelt
from harvestlab.redaction import masked_word

TEXT_KEYS = frozenset(
    [
        *("out", "sweep", "command", "ray.address", "tracking.uri", "tune.storage", "pack.files"),
        *(f"figure.{key}" for key in ("name", "x_label", "y_label", "style")),
        *(
            f"arrival.{key}"
            for key in ("path", "column", "time_column", "series", "sheet", "delimiter", "unit")
        ),
    ]
)
LABELS = "figure.labels."  # it takes any scheme's name
SEARCH = "scheme.search."
TUNED_ON = "tuned_on."  # it takes any key of a scenario
DEEPEST = 30  # levels; Hydra's parser and Python's copying both recurse


@dataclass(frozen=True)
class Override:
    key: str
    values: Sequence[Any]
    prefix: str = ""  # + or ++ adds a key, ~ removes one
    is_interval: bool = False


def _listed(sweep: RangeSweep, most: int) -> list[Any]:
    """Counted in decimal, where three steps of 0.1 make 0.3."""
    ends = (sweep.start, sweep.stop, sweep.step)
    start, stop, step = (Decimal(repr(end)) for end in ends)
    count = min(math.ceil((stop - start) / step), most)
    kind = int if all(isinstance(end, int) for end in ends) else float
    return [kind(start + i * step) for i in range(count)]


@functools.cache
def _parser(most: int) -> OverridesParser:
    """Hydra's, except that a range is listed before it is sorted: Hydra shifts its values."""
    functions = create_functions()
    sort = functions.functions["sort"]

    def as_choice(value: Any) -> Any:
        return ChoiceSweep(list=_listed(value, most)) if isinstance(value, RangeSweep) else value

    def sort_listed(*values: Any, **options: Any) -> Any:
        return sort(*map(as_choice, values), **{k: as_choice(v) for k, v in options.items()})

    functions.functions["sort"] = sort_listed
    return OverridesParser(functions)


def _as_typed(key: str, text: str) -> list[Any] | None:
    """The value of a text key, or None if it is written in Hydra's grammar."""
    if key in ("arrival.path", "pack.files") and os.path.lexists(text):
        return [text]
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    if text == "null" or text.startswith("choice(") or (quoted and text[0] in text[1:-1]):
        return None
    if quoted:
        return [text[1:-1]]
    if key == "arrival.path" and all(map(os.path.isfile, text.split(","))):
        return list(text.split(","))
    is_list = key == "arrival.time_column" and text.startswith("[") and text.endswith("]")
    if is_list or key == "pack.files":
        names = text.removeprefix("[").removesuffix("]").split(",")
        return [[name.strip(" '\"") for name in names if name]]
    return [text]


def _depth(key: str, text: str) -> int:
    steps = ((mark in "[{(") - (mark in ")}]") for mark in text)
    return key.count(".") + max(itertools.accumulate(steps, initial=0))


def _searching(key: str, interval: IntervalSweep) -> Override:
    """An interval is a search space, as it is to Hydra's Optuna sweeper."""
    if not key.startswith("scheme.") or key.startswith(SEARCH):
        raise InputError(f"{key}: only a scheme's setting, such as scheme.eta3, takes an interval")
    unknown = sorted(interval.tags - {"log"})
    if unknown:
        raise InputError(f"{key}: the only tag of an interval is log, not {unknown[0]}")
    span = {
        "low": interval.start,
        "high": interval.end,
        "log": "log" in interval.tags,
        "step": None,
        "type": "int" if isinstance(interval.start, int) else "float",
    }
    return Override(SEARCH + key.removeprefix("scheme."), [span], "++", is_interval=True)


def parse(argument: str, most: int, options: Callable[[str], Iterable[str]]) -> Override:
    """Parse one key=value. It lists `most` + 1 values at most, so a vast range costs nothing."""
    name, equals, text = argument.partition("=")
    key = name.lstrip("+~")
    prefix = name.removesuffix(key)
    if not key or not (equals or prefix == "~"):
        raise InputError(f"{argument!r} is not key=value; quote a value that contains spaces")
    if _depth(key, text) > DEEPEST:
        raise InputError(f"{key[:60]} is nested more than {DEEPEST} levels deep")
    if prefix == "~":
        return Override(key, [None], prefix)
    if key.startswith(TUNED_ON):
        there = parse(argument.replace(TUNED_ON, "", 1), most, options)
        return Override(TUNED_ON + there.key, there.values, prefix)
    if (key in TEXT_KEYS or key.startswith(LABELS)) and (values := _as_typed(key, text)):
        return Override(key, values, "++" if key.startswith(LABELS) else prefix)
    if key.startswith("node."):  # Hydra's grammar has no micro sign
        argument = spelt(argument)
    try:
        (parsed,) = _parser(most + 1).parse_overrides([argument])
        value = parsed.value()
        if isinstance(value, IntervalSweep):
            return _searching(key, value)
        if isinstance(value, Glob):
            values = value.filter(list(options(key)))
        elif isinstance(value, RangeSweep):
            values = _listed(value, most + 1)
        elif parsed.is_sweep_override():
            sweep = parsed.sweep_iterator(Transformer.identity)
            values = [parsed._convert_value(v) for v in itertools.islice(sweep, most + 1)]
        else:
            values = [value]
    except InputError:
        raise
    except (HydraException, ArithmeticError, ValueError, RecursionError) as error:
        quoted = abridged(masked_word(argument).partition("=")[2])
        hint = f"for text with special characters, write {key}=\\'text\\'"
        raise InputError(f"{key}: cannot read the value {quoted!r}; {hint}") from error
    if not values:
        raise InputError(f"{key}={text} gives no value")
    return Override(key, values, prefix)


def as_override(key: str, values: Sequence[Any]) -> str:
    """The argument that `parse` reads as these values."""

    def typed(value: Any) -> str:
        if isinstance(value, list):
            return f"[{','.join(map(typed, value))}]"
        if isinstance(value, dict):
            return f"{{{','.join(f'{name}:{typed(part)}' for name, part in value.items())}}}"
        if not isinstance(value, str):
            return f"{value:.10g}" if isinstance(value, float) else json.dumps(value)
        is_plain = key in TEXT_KEYS or re.fullmatch(r"[\w./@-]*[a-zA-Z][\w./@-]*", value, re.ASCII)
        return value if is_plain else str(QuotedString(value, Quote.single).with_quotes())

    return f"{key}={','.join(map(typed, values))}"
