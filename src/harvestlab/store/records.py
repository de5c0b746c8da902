"""What a command leaves in the workspace: enough to report on it without its code or inputs."""

import datetime
import functools
import json
import platform
import shlex
import subprocess
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from harvestlab.config.building.names import stable_name
from harvestlab.config.composing.trees import value_at
from harvestlab.config.schema import CHOSEN
from harvestlab.errors import InputError, abridged
from harvestlab.folders import PACKAGE
from harvestlab.hashing import digest
from harvestlab.model.criterion import Criterion
from harvestlab.model.service_target import ServiceTarget
from harvestlab.redaction import masked, masked_word, redact, secrets_in, without_secrets
from harvestlab.store.files import read_json, write_file, write_json
from harvestlab.store.workspace import Workspace

RECORDED = (  # the packages whose versions every command notes
    *("harvestlab", "numpy", "scipy", "numba", "torch", "stable-baselines3", "sb3-contrib"),
    *("ray", "optuna"),
)
TRIALS_A_SETTING = 8  # scored ones, for a study to have importances
# Keys that older formats lack, with the values that they then had in effect.
LATER_KEYS = {"battery": None, "nsnr_of": "stored", "capacity": None}
PAPERS_WORLD = {
    "reward": "shannon",
    "env.leakage": 0.0,
    "env.base_load": 0.0,
    "env.wake_cost": 0.0,
    "env.restart": 0.1,
    "env.gain_known": True,
    "channel.correlation": 0.0,
    "traffic": "saturated",
}
NUMBERS = ("nmcr", "nsnr_db", "seed", "seeds")
FOLLOW_A_CAPACITY = ("nmcr", "nsnr_db")
FOLLOW_A_NODE = (*FOLLOW_A_CAPACITY, "env")
CODE = "_code_"  # among the settings of a user's part of a scenario: a hash of its code
LIBRARIES = "_libraries_"  # and one of the versions of what it imports
PAPERS_UNIT = "nats/s/Hz"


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
    trace: str | None
    account: dict[str, Any]
    overridden: list[str] = field(default_factory=list)  # the keys that the user or a sweep set
    error: str | None = None
    code: str = ""  # a hash of the code that ran it, the user's included
    timeline: str | None = None  # the key of a trace's times, if it has any
    ceiling_units: list[str] = field(default_factory=list)  # on a trace; format 1 has none
    caveats: list[str] = field(default_factory=list)  # the scheme's own
    may_beat: bool = False  # it knows more than the optimum that it is scored against
    version: int = 1  # see `versions`
    marks: list[str] = field(default_factory=list)  # the caveats that stand beside its rank
    unit: str = PAPERS_UNIT  # of the throughput
    duty: dict[str, Any] | None = None  # a real node's `ServiceTarget`, by its stored name
    # The versions of what its scheme and its parts import, by group. None before format 5.
    libraries: dict[str, dict[str, str]] | None = None
    log: str | None = None  # where `arrival.path` led
    no_loss: str | None = None  # why its reference is known to be no optimum for it
    age_cap: int | None = None  # the one that its scenario chose
    is_tunable: bool | None = None  # whether its scheme has a search space; None before format 5

    def __post_init__(self) -> None:
        self.params = _as_recorded(self.params)

    @property
    def seeds(self) -> range:
        return range(self.params["seed"], self.params["seed"] + self.params["seeds"])

    @property
    def is_bound(self) -> bool:
        """An optimum or the offline ceiling, as opposed to a scheme that a radio could run."""
        return self.policy is not None or self.targets["scheme"] == "harvestlab.Offline"

    @property
    def is_node(self) -> bool:
        """Whether its scenario stands for a real node."""
        return self.duty is not None

    @property
    def service_target(self) -> ServiceTarget:
        assert self.duty is not None
        return ServiceTarget(**self.duty)

    @property
    def is_shipped(self) -> bool:
        """Whether its scheme is one of ours. A user's may mean something else by the same names."""
        return self.targets["scheme"].startswith("harvestlab.")

    @property
    def is_continual_trace(self) -> bool:
        return bool(self.trace) and self.targets["protocol"] == "harvestlab.Continual"

    @property
    def criterion(self) -> Criterion:
        is_saturated = self.targets["traffic"] == "harvestlab.Saturated"
        return Criterion.THROUGHPUT if is_saturated else Criterion.COST

    @property
    def has_traffic(self) -> bool:
        return self.criterion is Criterion.COST

    @property
    def is_against_ceiling(self) -> bool:
        """Whether tables and figures measure it against the ceiling."""
        return self.is_continual_trace and not self.has_traffic

    @property
    def keeps_charge(self) -> bool:
        """Across a trace's gaps."""
        return bool(self.params.get("protocol.keep_charge"))

    @property
    def size(self) -> str:
        """The battery, as the user gave it."""
        if self.is_node:
            return f"storage {self.params['node.storage']}"
        if capacity := self.params["capacity"]:
            return f"capacity {shown(capacity)}"
        battery = self.params["battery"]
        return f"battery {battery}" if battery else f"NMCR {shown(self.params['nmcr'])}"

    def settings(self, group: str) -> dict[str, Any]:
        prefix = f"{group}."
        own = {k.removeprefix(prefix): v for k, v in self.params.items() if k.startswith(prefix)}
        return {k: v for k, v in own.items() if k not in (CODE, LIBRARIES) and "." not in k}

    def departures(self) -> list[str]:
        """The keys by which its world differs from the paper's, unless a node sets them."""
        if self.is_node:
            return []
        return [key for key, usual in PAPERS_WORLD.items() if self.params.get(key, usual) != usual]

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
    trials: list[dict[str, Any]] = field(default_factory=list)  # number, params, outcome, value
    best: dict[str, Any] | None = None
    error: str | None = None
    finished: str = ""
    default_job: str | None = None
    best_job: str | None = None
    objective: str | None = None  # across scenarios, "mean" or "worst": its values are that loss
    importances: dict[str, float] | None = None  # by setting, if there were enough trials
    is_exhausted: bool = False  # it has tried all that its space holds
    refused_job: str | None = None  # on a node: a winner that cost service, so the default stays
    is_node: bool = False  # its values are then merits: see `ServiceTarget.merit`
    has_traffic: bool = False  # in one scenario, its values are then costs

    def __post_init__(self) -> None:
        self.params, self.fixed = _as_recorded(self.params), masked(self.fixed)

    @property
    def figure(self) -> str:
        """The name of what its trials' values are."""
        if self.objective:
            return "loss_pct"
        return "merit" if self.is_node else "cost" if self.has_traffic else "throughput"

    @property
    def is_lower_better(self) -> bool:
        return self.figure in ("loss_pct", "cost")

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


def by_study(studies: Sequence[StudyRecord]) -> list[list[StudyRecord]]:
    """The records of each study."""
    names = dict.fromkeys(study.name for study in studies)
    return [[study for study in studies if study.name == name] for name in names]


def _in_order(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _in_order(value[key]) for key in sorted(value, key=str)}
    return list(map(_in_order, value)) if isinstance(value, list) else value


def shown(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return json.dumps(value)
    return f"{value:.10g}" if isinstance(value, float) else str(_in_order(value))


def derived_keys(params: Mapping[str, Any]) -> tuple[str, ...]:
    """The keys, or groups of keys, whose values a job did not choose but had worked out."""
    if "node" in params:
        return FOLLOW_A_NODE
    return FOLLOW_A_CAPACITY if params.get("capacity") else ()


def varied_keys(jobs: Sequence[JobRecord | StudyRecord]) -> list[str]:
    """Keys with several values. A group's setting counts only if it varies under one option.

    A nested setting is stood for by its parts, unless it has different parts in different jobs.
    """
    values: dict[tuple[str, Any], set[str]] = {}
    for job in jobs:
        for key, value in job.params.items():
            group, dot, _ = key.partition(".")
            if group in derived_keys(job.params):
                continue
            option = job.params[group] if dot else None
            compared = sorted(map(str, value)) if isinstance(value, dict) else value
            values.setdefault((key, option), set()).add(shown(compared))
    return list(dict.fromkeys(key for (key, _), seen in values.items() if len(seen) > 1))


def is_set_by(key: str, overrides: Collection[str]) -> bool:
    """Whether an override names the key, a part of it, or the nested setting that holds it."""
    pairs = (sorted([key, name], key=len) for name in overrides)
    return any(
        outer == inner or ("." in outer and inner.startswith(f"{outer}.")) for outer, inner in pairs
    )


def chosen_keys(jobs: Sequence[JobRecord]) -> list[str]:
    """The keys that vary among these jobs because someone set them. Others follow from those."""
    given = {key for job in jobs for key in job.overridden} | {"tuned"}
    return [key for key in varied_keys(jobs) if is_set_by(key, given)]


def accounts(jobs: Sequence[JobRecord]) -> list[dict[str, Any]]:
    """What was read, once for each trace. A line that depends on the scenario is given for each."""
    by_trace: dict[str, dict[str, dict[str, Any]]] = {}
    varied = varied_keys(jobs) if any(job.is_node for job in jobs) else []
    for job in (job for job in jobs if job.account):
        scenario = f"{job.size}, {job.params['nsnr_db']:g} dB"
        if job.is_node:
            scenario = job.named([key for key in varied if key.startswith("node")])
        by_trace.setdefault(repr(job.settings("arrival")) + str(job.trace), {})[scenario] = (
            job.account
        )
    merged = []
    for scenarios in by_trace.values():
        first, lines = next(iter(scenarios.values())), {}
        for key, value in first.items():
            if all(account.get(key) == value for account in scenarios.values()):
                lines[key] = value
            else:
                lines.update({f"{key} at {s}": a.get(key) for s, a in scenarios.items()})
        merged.append(lines)
    return merged


def is_wide(values: Sequence[float]) -> bool:
    """Whether a key's values call for a logarithmic axis."""
    return min(values) > 0 and max(values) / min(values) >= 50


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
        job.error, path = redact(message), self.folder(workspace) / "errors" / f"{job.key}.txt"
        write_file(path, f"{job.error}\n\n{redact(details)}")
        return path

    @classmethod
    def load(cls, folder: Path) -> "CommandRecord | None":
        path = folder / "command.json"
        if (content := read_json(path)) is None:
            return None
        try:
            command = _command_reader().validate_python({**content, "name": folder.name})
            for job in command.jobs:
                _require_plain(job.params)
            for study in command.studies:
                _require_plain(study.params)
            command._upgrade()
        except ValidationError as error:
            where = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"{path} is no record of harvestlab's: see its {where}") from None
        except (TypeError, KeyError, ValueError) as error:
            raise InputError(f"{path} is no record of harvestlab's: {error}") from None
        errors = {path.stem: path for path in folder.glob("errors/*.txt")}
        for job in (job for job in command.jobs if job.key in errors):
            job.error = errors[job.key].read_text("utf-8", "replace").partition("\n\n")[0]
        if command.sources is None:
            command._mask_texts()
        return command

    def _upgrade(self) -> None:
        """Fill in what older formats lack."""
        for job in self.jobs:
            job.targets = {group: stable_name(path) for group, path in job.targets.items()}
            job.targets.setdefault("reward", "harvestlab.Shannon")
            job.targets.setdefault("traffic", "harvestlab.Saturated")
            may_correlate = job.targets["channel"] in ("harvestlab.Rayleigh", "harvestlab.Rician")
            for key, value in (LATER_KEYS | PAPERS_WORLD).items():
                if may_correlate or key != "channel.correlation":
                    job.params.setdefault(key, value)
            # Format 1 kept no such hash; the commit or the version stands in for it.
            version = self.versions.get("commit") or self.versions.get("harvestlab")
            job.code = job.code or digest(version, job.user_code)
            if job.trace and job.log is None:
                job.log = job.params.get("arrival.path")

    def _mask_texts(self) -> None:
        """Formats 1 to 4 kept secrets in the command line, and in messages."""
        secrets = secrets_in([job.params for job in self.jobs])
        self.line = shlex.join(masked_word(word, secrets) for word in shlex.split(self.line))
        for job in self.jobs:
            job.error = job.error and without_secrets(job.error, secrets)
        for study in self.studies:
            study.error = study.error and without_secrets(study.error, secrets)
            for trial in (trial for trial in study.trials if trial["message"]):
                trial["message"] = without_secrets(trial["message"], secrets)


@functools.cache
def _command_reader() -> TypeAdapter[CommandRecord]:
    return TypeAdapter(CommandRecord)


def commands(workspace: Workspace) -> Iterator[CommandRecord]:
    """Newest first."""
    for folder in sorted(workspace.root.glob("commands/*/"), reverse=True):
        if command := CommandRecord.load(folder):
            yield command


def latest_command(
    workspace: Workspace, sweep: str | None, name: str | None = None
) -> CommandRecord:
    """The newest, or the newest run of a sweep, or the newest whose name starts so."""
    for command in commands(workspace):
        if sweep in (None, command.sweep) and command.name.startswith(name or ""):
            return command
    if name:
        raise InputError(f"command={name} is no folder in {workspace.root / 'commands'}")
    wanted = "results" if sweep is None else f"results of sweep={sweep}"
    raise InputError(f"out={workspace.root} holds no {wanted} yet")
