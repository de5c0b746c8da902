"""What a command leaves in the workspace: enough to report on it without its code or inputs."""

import datetime
import functools
import itertools
import platform
import subprocess
import uuid
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import cachetools
from pydantic import TypeAdapter, ValidationError

from harvestlab import extensions
from harvestlab.errors import InputError, abridged
from harvestlab.folders import PACKAGE
from harvestlab.model.objective import Objective
from harvestlab.names import extension_of
from harvestlab.redaction import masked, redact
from harvestlab.sweep.config.schema import CHOSEN, PAPERS_WORLD
from harvestlab.sweep.config.trees import value_at
from harvestlab.sweep.own_code.targets import Target
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.files import FORMAT, read_json, write_file, write_json
from harvestlab.sweep.store.upgrading import upgraded_command, upgraded_study
from harvestlab.sweep.store.workspace import Workspace

RECORDED = (  # the packages whose versions every command notes
    *("harvestlab", "numpy", "scipy", "numba", "torch", "stable-baselines3", "sb3-contrib"),
    *("ray", "optuna"),
)
TRIALS_A_SETTING = 8  # scored ones, for a study to have importances
LOWER_IS_BETTER = ("loss_pct", "cost")  # among the figures that a study may follow
T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
NUMBERS = ("nmcr", "nsnr_db", "seed", "seeds")
FOLLOW_A_CAPACITY = ("nmcr", "nsnr_db")
CODE = "_code_"  # among the settings of a user's part of a scenario: a hash of its code
LIBRARIES = "_libraries_"  # and one of the versions of what it imports
PAPERS_UNIT = "nats/s/Hz"
# The keys that may size a battery, by precedence, with their names in words.
SIZES = {"node.storage": "storage", "capacity": "capacity", "battery": "battery", "nmcr": "NMCR"}


def _with_parts(params: Mapping[str, Any]) -> dict[str, Any]:
    """Adds a key for each part of a nested setting, such as scheme.keywords.learning_rate."""
    flat = dict(params)
    for key, value in params.items():
        if isinstance(value, dict):
            flat |= _with_parts({f"{key}.{name}": part for name, part in value.items()})
    return flat


def _as_recorded(params: Mapping[str, Any]) -> dict[str, Any]:
    """The params without secrets, and with a key for each part of a nested setting."""
    settings = {key: value for key, value in params.items() if "." in key}
    return _with_parts({**params, **masked(settings)})


def _require_plain(params: Mapping[str, Any]) -> None:
    """Raises TypeError unless the keys outside the groups have values of their kinds."""
    for key, value in params.items():
        kind = int | float if key in NUMBERS else int | float | str | None
        if "." not in key and not isinstance(value, kind):
            raise TypeError(f"{key} is {abridged(value)}")


@cachetools.cached({}, key=repr)
def _objective(stored: dict[str, Any]) -> Objective:
    objective = Target.of("objective", stored, ()).build("objective")
    if not isinstance(objective, Objective):
        raise InputError(f"the stored objective, {abridged(stored)}, is none")
    return objective


@functools.cache
def _reader() -> TypeAdapter[Any]:
    return TypeAdapter(CommandRecord)


@dataclass
class JobRecord:
    key: str
    label: str
    params: dict[str, Any]  # flat: "scheme", "scheme.eta3", "nmcr", ...
    targets: dict[str, str]
    capacity: float
    reference: str
    units: list[str]
    reference_units: list[str]
    optima: dict[str, str]
    policy: str | None  # the solution that an optimal scheme follows
    user_code: str | None
    trace: str | None = None  # the key of its arrivals, if those are stored
    account: dict[str, Any] = field(default_factory=dict)  # of how they were read
    overridden: list[str] = field(default_factory=list)  # the keys that the user or a sweep set
    error: str | None = None
    code: str = ""  # a hash of the code that ran it, the user's included
    timeline: str | None = None  # the key of a trace's times, if it has any
    ceiling_units: list[str] = field(default_factory=list)  # on a trace; format 1 has none
    caveats: list[str] = field(default_factory=list)  # the scheme's own
    may_beat: bool = False  # it knows more than the optimum that it is scored against
    is_misled: bool = False  # it is an optimum for another world, or sees with errors
    version: int = 1  # see `versions`
    marks: list[str] = field(default_factory=list)  # the caveats that stand beside its rank
    unit: str = PAPERS_UNIT  # of the throughput
    # The versions of what its scheme and its parts import, by group. None before format 5.
    libraries: dict[str, dict[str, str]] | None = None
    log: str | None = None  # where `arrival.path` led
    no_loss: str | None = None  # why its reference is known to be no optimum for it
    is_tunable: bool | None = None  # whether its scheme has a search space; None before format 5
    judged_by: dict[str, Any] = field(default_factory=lambda: {"_target_": "harvestlab.Objective"})

    def __post_init__(self) -> None:
        self.params = _as_recorded(self.params)

    @property
    def seeds(self) -> range:
        return range(self.params["seed"], self.params["seed"] + self.params["seeds"])

    @property
    def is_optimum(self) -> bool:
        return self.policy is not None and not self.is_misled

    @property
    def is_bound(self) -> bool:
        """An optimum or a ceiling, as opposed to a scheme that a radio could run."""
        return self.is_optimum or self.targets["scheme"] == "harvestlab.Offline"

    @property
    def shares_arrivals(self) -> bool:
        """Whether every seed meets the same arrivals, so that seeds tell nothing of weather."""
        return self.trace is not None

    @property
    def arrivals(self) -> str:
        """Their name: that of the file that they were read from, or else of the option."""
        return str(self.account.get("file", self.params["arrival"]))

    @property
    def reading_keys(self) -> list[str]:
        """Those that only say how to read its arrivals from a file."""
        return [key for key in self.params if self.account and key.startswith("arrival.")]

    @property
    def objective(self) -> Objective:
        return _objective(self.judged_by)

    @property
    def extensions(self) -> set[str]:
        """Those whose classes it names."""
        return set(
            filter(None, map(extension_of, [*self.targets.values(), self.judged_by["_target_"]]))
        )

    @property
    def derived_keys(self) -> tuple[str, ...]:
        """The keys, or groups of keys, whose values it did not choose but had worked out."""
        return FOLLOW_A_CAPACITY if self.params["capacity"] else self.objective.derived_keys

    @property
    def is_shipped(self) -> bool:
        """Whether its scheme is one of ours. A user's may mean something else by the same names."""
        return self.targets["scheme"].startswith("harvestlab.")

    @property
    def is_against_ceiling(self) -> bool:
        """Whether tables and figures measure it against the ceiling."""
        return bool(self.ceiling_units) and self.targets["protocol"] == "harvestlab.Continual"

    @property
    def size(self) -> str:
        """The battery, as the user gave it."""
        key = next(key for key in SIZES if self.params.get(key))
        return f"{SIZES[key]} {shown(self.params[key])}"

    def settings(self, group: str) -> dict[str, Any]:
        prefix = f"{group}."
        own = {k.removeprefix(prefix): v for k, v in self.params.items() if k.startswith(prefix)}
        return {k: v for k, v in own.items() if k not in (CODE, LIBRARIES) and "." not in k}

    def departures(self) -> list[str]:
        """The keys by which it was made to differ from the paper's world."""
        unusual = (
            key for key, usual in PAPERS_WORLD.items() if self.params.get(key, usual) != usual
        )
        return [key for key in unusual if key.split(".")[0] not in self.derived_keys]

    def nested(self) -> dict[str, Any]:
        """The resolved config."""
        flat = {k: v for k, v in self.params.items() if k.split(".")[0] not in CHOSEN}
        groups = {g: {"_target_": path, **self.settings(g)} for g, path in self.targets.items()}
        return {**groups, **flat}

    def named(self, keys: Sequence[str]) -> str:
        return " ".join(f"{key}={shown(self.params[key])}" for key in keys if key in self.params)


@dataclass
class StudyRecord:
    """A study in one scenario. One across several has a record for each, under the same name."""

    name: str
    label: str
    params: dict[str, Any]  # of the job that was tuned
    context: str  # the hash of the scheme's code, the scenario and the protocol
    fixed: dict[str, Any]  # the scheme's settings that were not searched
    space: dict[str, Any]
    trials: list[dict[str, Any]] = field(default_factory=list)  # see `Study.so_far`
    best: dict[str, Any] | None = None
    error: str | None = None
    finished: str = ""
    default_job: str | None = None
    best_job: str | None = None
    objective: str | None = None  # across scenarios, "mean" or "worst": its values are that loss
    importances: dict[str, float] | None = None  # by setting, if there were enough trials
    is_exhausted: bool = False  # it has tried all that its space holds
    refused_job: str | None = None  # a winner with a greater shortfall, so the default stays
    figure: str = "throughput"  # what its trials' values are

    def __post_init__(self) -> None:
        self.params, self.fixed = _as_recorded(self.params), masked(self.fixed)

    @property
    def is_lower_better(self) -> bool:
        return self.figure in LOWER_IS_BETTER

    @property
    def winner(self) -> dict[str, Any] | None:
        """The best of the complete trials."""
        complete = [trial for trial in self.trials if trial["outcome"] == "complete"]
        choose = min if self.is_lower_better else max
        return choose(complete, key=lambda trial: trial["value"]) if complete else None

    @property
    def key(self) -> tuple[str, str | None]:
        return self.name, self.default_job

    @property
    def kept_default(self) -> bool:
        return self.best == {name: self.default(name) for name in self.space}

    def default(self, name: str) -> Any:
        setting, _, inside = name.partition(".")  # a part may also be a list's item
        value = self.params[f"scheme.{setting}"]
        return value_at(value, inside) if inside else value

    @classmethod
    def load(cls, path: Path) -> "StudyRecord | None":
        content = read_json(path)
        return TypeAdapter(cls).validate_python(upgraded_study(content)) if content else None


@dataclass
class MapRecord:
    """A sizing map: one scheme on a job's node, with other panels and storages."""

    job: str
    keys: dict[str, Any]  # format 3: the scheme's, which were the same for all pairs
    panel_key: str
    panels: list[str]
    storages: list[str]
    units: list[list[str]]  # each pair's, with the panel running fastest; none if it is refused
    firmware: str | None = None  # the part of each unit's facts that it shows; None in format 3
    purchase: str | None = None  # the key of the node's purchase


@dataclass
class Sources:
    """What a command read of its user's, as far as that is known before its jobs run."""

    working_folder: str
    config_dirs: list[str]
    code: dict[str, tuple[str, str]]  # modules and YAML files by their names: path and digest
    data: dict[str, str]  # the digests of other files, by their paths
    named: list[str]  # the settings' texts that name a file or a folder
    variables: list[str]  # of the environment


def now() -> str:
    return datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H-%M-%S.%f")


@functools.cache
def provenance() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in RECORDED:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    if (checkout := PACKAGE.parents[1]).joinpath(".git").exists():
        describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        try:
            found = subprocess.run(describe, cwd=checkout, capture_output=True, text=True)
            versions["commit"] = found.stdout.strip() or "unknown"
        except OSError:
            versions["commit"] = "unknown"
    return versions


@dataclass
class CommandRecord:
    line: str
    sweep: str | None
    jobs: list[JobRecord]
    studies: list[StudyRecord] = field(default_factory=list)
    name: str = field(default_factory=lambda: f"{now()}-{uuid.uuid4().hex[:4]}")
    versions: dict[str, str] = field(default_factory=provenance)
    seconds: dict[str, float] = field(default_factory=dict)  # where the time went
    is_selection: bool = False  # made up of stored commands' jobs, and not stored itself
    precision: float | None = None  # to which seeds are added
    max_seeds: int | None = None  # format 3 kept a precision only once its seeds were all there
    maps: list[MapRecord] = field(default_factory=list)
    sources: Sources | None = None  # None before format 5

    def folder(self, workspace: Workspace) -> Path:
        return workspace.root / "commands" / self.name

    def save(self, workspace: Workspace) -> None:
        parts = {name: list(map(vars, getattr(self, name))) for name in ("jobs", "studies", "maps")}
        sources = self.sources and vars(self.sources)
        content = {**vars(self), **parts, "sources": sources}
        write_json(self.folder(workspace) / "command.json", content)

    def fail(self, workspace: Workspace, job: JobRecord, message: str, details: str) -> Path:
        """Note a failure in a file of its own, which spares rewriting a large record each time."""
        job.error = redact(message)
        path = self.folder(workspace) / "errors" / f"{job.key}.txt"
        write_file(path, f"{job.error}\n\n{redact(details)}")
        return path

    @classmethod
    def load(cls, folder: Path) -> "CommandRecord | None":
        path = folder / "command.json"
        content = read_json(path)
        if content is None:
            return None
        try:
            errors = {path.stem: path for path in folder.glob("errors/*.txt")}
            for job in (job for job in content["jobs"] if job["key"] in errors):
                job["error"] = errors[job["key"]].read_text("utf-8", "replace").partition("\n\n")[0]
            if content["format"] < FORMAT:
                content = upgraded_command(content, content["format"])
            command: CommandRecord = _reader().validate_python({**content, "name": folder.name})
            for job in command.jobs:
                _require_plain(job.params)
            for study in command.studies:
                _require_plain(study.params)
        except ValidationError as error:
            where = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"{path} is no record of harvestlab's: see its {where}") from None
        except (TypeError, KeyError, ValueError, AttributeError) as error:
            raise InputError(f"{path} is no record of harvestlab's: {error}") from None
        return command


def commands(workspace: Workspace, but: str = "") -> Iterator[CommandRecord]:
    """Newest first, without the one that is named `but`."""
    for folder in sorted(workspace.root.glob("commands/*/"), reverse=True):
        command = None if folder.name == but else CommandRecord.load(folder)
        if command:
            yield command


def commands_of(workspace: Workspace, sweep: str | None) -> Iterator[CommandRecord]:
    """Those of a sweep, or else all, newest first. Raises `InputError` if there is none."""
    found = (command for command in commands(workspace) if sweep in (None, command.sweep))
    newest = next(found, None)
    if newest is None:
        wanted = "results" if sweep is None else f"results of sweep={sweep}"
        raise InputError(f"out={workspace.root} holds no {wanted} yet")
    return itertools.chain([newest], found)


def latest_command(
    workspace: Workspace, sweep: str | None, name: str | None = None
) -> CommandRecord:
    """The newest, or the newest run of a sweep, or the newest whose name starts so."""
    for command in commands_of(workspace, sweep):
        if command.name.startswith(name or ""):
            return command
    raise InputError(f"command={name} is no folder in {workspace.root / 'commands'}")


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def by_study(studies: Sequence[StudyRecord]) -> list[list[StudyRecord]]:
    """The records of each study."""
    return list(grouped(studies, lambda study: study.name).values())


def modules_for(jobs: Iterable[JobRecord], name: str) -> list[Any]:
    """The module of that name, in each extension that these jobs use and that has one."""
    used = sorted({extension for job in jobs for extension in job.extensions})
    return list(filter(None, (extensions.module(extension, name) for extension in used)))


JOB_KEYS = ("scheme", "arrival", "nmcr", "nsnr_db")
