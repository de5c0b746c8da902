"""The typed form of conf/config.yaml, and messages that name the key at fault."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from harvestlab.errors import InputError, abridged
from harvestlab.model.settings import Count, Number, Positive, Settings, Whole
from harvestlab.model.shift import Shift

T = TypeVar("T")
GROUPS = ("scheme", "arrival", "channel", "env", "protocol", "reward", "traffic")
ADDED_GROUPS = ("node",)  # an extension's, which most jobs lack; each stands for some of the others
CHOSEN = (*GROUPS, *ADDED_GROUPS)  # by an option
OPEN_GROUPS = ("scheme", "reward", "channel", "arrival", "traffic")  # these may name a user's code
EXPERIMENT = "experiment"  # the group of whole setups, which any key may be in
LEVELS = ("nmcr", "battery", "capacity", "nsnr_db", "nsnr_of")
# Keys that are only shown where they have another value. Older formats lack them.
USUAL_SIZING = {"battery": None, "nsnr_of": "stored", "capacity": None}
PAPERS_WORLD = {
    "reward": "shannon",
    "env.leakage": 0.0,
    "env.base_load": 0.0,
    "env.wake_cost": 0.0,
    "env.restart": 0.1,
    "env.gain_known": True,
    "env.gain_error_db": 0.0,
    "env.battery_error": 0.0,
    "shift.harvest": 1.0,
    "shift.gain_db": 0.0,
    "shift.arrival": None,
    "channel.correlation": 0.0,
    "traffic": "saturated",
}
WIDTHS = {"column": 3.5, "page": 7.16}  # inches, in the IEEE's journals
INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72}


class RayConfig(Settings):
    address: str | None
    num_cpus: Annotated[Count, Field(le=4 * (os.cpu_count() or 1))] | None  # each is a process
    patience: Positive


class TrackingConfig(Settings):
    uri: str | None


class CleanConfig(Settings):
    remove: bool


def _c_name(text: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", text) or len(text) > 20:
        raise ValueError("should be up to 20 small letters, digits and inner underscores")
    return text


class ExportConfig(Settings):
    bytes: Annotated[Count, Field(le=2**20)] | None
    start: Literal["trained", "fresh"]
    prefix: Annotated[str, AfterValidator(_c_name)] = "hl"


def _file_name(text: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,99}", text):
        raise ValueError("should be letters, digits, underscores and hyphens")
    return text


def _inches(width: Any) -> float:
    if isinstance(width, str) and width in WIDTHS:
        return WIDTHS[width]
    length = re.fullmatch(rf"(\d+\.?\d*) ?({'|'.join(INCHES)})", str(width))
    if not length or not 2 <= (inches := float(length[1]) * INCHES[length[2]]) <= 20:
        raise ValueError("should be column, page, or a length from 2in to 20in, such as 8cm")
    return inches


Text = Annotated[str, BeforeValidator(lambda x: str(x) if type(x) in (int, float) else x)]
FURTHEST_END = 1e30  # of an axis; Matplotlib's ticks overflow long before floats do


def _ends(given: Any) -> Any:
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    numbers = [end for end in given if end is not None] if is_pair else []
    are_drawable = all(
        type(end) in (int, float) and (end == 0 or 1 / FURTHEST_END <= abs(end) <= FURTHEST_END)
        for end in numbers
    )
    if given is not None and not (is_pair and are_drawable and len(set(numbers)) == len(numbers)):
        raise ValueError(
            "should be two different ends, such as [0,30]: each null, 0, or of a size from "
            f"{1 / FURTHEST_END:g} to {FURTHEST_END:g}"
        )
    return given


Ends = Annotated[tuple[Number | None, Number | None] | None, BeforeValidator(_ends)]


class FigureConfig(Settings):
    name: Annotated[Text, AfterValidator(_file_name)] = "figure"
    x: str | None
    y: str | None
    lines: str | None = None
    panels: str | None = None
    width: Annotated[float, BeforeValidator(_inches)] = 3.5
    labels: dict[str, Text] = Field(default_factory=dict)
    math: bool = False
    x_label: Text | None = None
    y_label: Text | None = None
    x_limits: Ends = None
    y_limits: Ends = None
    x_log: bool | None = None
    y_log: bool = False
    style: str | None = None
    again: bool = False


class PackConfig(Settings):
    traces: bool
    files: Annotated[list[Text], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]


class UiConfig(Settings):
    port: Annotated[Count, Field(le=65535)] | None


class TuneConfig(Settings):
    trials: Count
    seeds: Count
    prune_after: Whole
    parallel: Count
    storage: str | None
    across: bool = False
    objective: Literal["mean", "worst"] = "mean"


class Limits(Settings):
    jobs: Count
    seeds: Count
    slots: Count
    total_slots: Count
    trials: Count
    grid_points: Count
    config_bytes: Count

    def check(self, name: str, amount: float, what: str) -> None:
        if amount > (limit := getattr(self, name)):
            raise InputError(
                f"{what} is above the limit of {limit:,}; raise limits.{name} if meant"
            )


class CommandConfig(Settings):
    task: Literal["run", "tune", "export", "report", "figure", "pack", "ui", "clean", "debug"]
    sweep: str | None
    command: str | None
    precision: Positive | None
    max_seeds: Count
    clean: CleanConfig
    export: ExportConfig
    figure: FigureConfig
    pack: PackConfig
    out: Annotated[str, Field(min_length=1)]
    ray: RayConfig
    tracking: TrackingConfig
    ui: UiConfig
    tune: TuneConfig
    limits: Limits


class JobConfig(Settings):
    """A job's keys outside its groups. `Scenario` checks the first five further."""

    nmcr: Number
    battery: str | Number | None
    capacity: Positive | None
    nsnr_db: Number
    nsnr_of: str
    shift: Shift
    seeds: Count
    seed: Whole
    fresh: bool
    tuned: bool | str
    tuned_on: dict[str, Any]  # by dotted keys


def _is_row(node: Any, part: int | str) -> bool:
    """Whether `part` is the number of a row in a table of settings."""
    is_inside = isinstance(node, list) and isinstance(part, int) and part < len(node)
    return is_inside and isinstance(node[part], Mapping)


def typed(build: Callable[..., T], values: Mapping[str, Any], prefix: str = "") -> T:
    """Call `build(**values)`, and turn a failed validation into one message."""
    try:
        return build(**values)
    except ValidationError as error:
        faults = error.errors()
        fault = faults[0]
        path = []
        node: Any = values
        for part in fault["loc"]:  # what follows the keys names the branch of a union
            if isinstance(node, Mapping) and (part in node or fault["type"] == "missing"):
                path.append(part)
                node = node.get(part)
            elif _is_row(node, part):
                path.append(part)
                node = node[part]
        reasons = [f["msg"] for f in faults if list(f["loc"][: len(path)]) == path]
        reason = ", or ".join(dict.fromkeys(reasons)).replace("Value error, ", "")
        key = prefix + ".".join(map(str, path))
        if fault["type"] == "extra_forbidden":
            raise InputError(f"unknown key {key}") from None
        reason = reason.replace("Input should", "should")
        raise InputError(f"{key}={abridged(node)}: {reason}" if path else reason) from None
