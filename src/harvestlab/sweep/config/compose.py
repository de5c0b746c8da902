"""From command-line arguments to the command's settings and one plain config for each job.

Hydra composes each combination of group options once; values are then set on copies, which keeps
a sweep of thousands of jobs quick to check.
"""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from harvestlab.errors import InputError, abridged, suggestion
from harvestlab.folders import shipped
from harvestlab.model.durations import Kind
from harvestlab.model.settings import DISPLACES
from harvestlab.redaction import secrets_in
from harvestlab.sweep.config import hydra_calls
from harvestlab.sweep.config.catalogue import Catalogue
from harvestlab.sweep.config.experiments import Experiment, read_experiment, refuse_hydras_own
from harvestlab.sweep.config.hydra_calls import (
    existing_paths,
    interpolations,
    resolved,
    texts_with_interpolations,
)
from harvestlab.sweep.config.overrides import SEARCH, TUNED_ON, Override, parse
from harvestlab.sweep.config.schema import (
    CHOSEN,
    EXPERIMENT,
    LEVELS,
    OPEN_GROUPS,
    CommandConfig,
    typed,
)
from harvestlab.sweep.config.sweeps import Block, Sweep, read_sweep
from harvestlab.sweep.config.trees import Tree, assign, dotted, value_at, with_values
from harvestlab.sweep.own_code.inputs import watching
from harvestlab.sweep.own_code.targets import Target

# Where no protocol is named, these keys say which is meant.
ONLINE_KEYS = ("protocol", "protocol.train_steps", "protocol.score_steps", "arrival.train_fraction")
CONTINUAL_KEYS = ("protocol.warmup", "protocol.steps")
SCENARIO_KEYS = (*LEVELS, "shift", *(group for group in CHOSEN if group != "scheme"))
FAULTS = (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError, RecursionError)


class _Base(NamedTuple):
    """One combination of the groups' options, before any value is set."""

    choices: dict[str, str]
    tree: Tree
    origin: DictConfig


@dataclass(frozen=True)
class Composed:
    choices: dict[str, str]  # the option of each group
    tree: Tree  # with the command's own keys too
    overridden: frozenset[str]
    written: Tree  # before its interpolations were resolved
    resolve: Callable[[Tree], Tree]
    as_continual: Callable[[], "Composed"] | None  # None if its protocol was chosen
    elsewhere: Callable[[], "Composed"] | None  # the job in the scenario of `tuned_on`, if any
    only_for: Kind | None = None  # it is left out on any other kind of trace

    def scheme_with(self, settings: Mapping[str, Any]) -> Tree:
        """The scheme's node with some dotted settings changed, and those that refer to them."""
        references = " ".join(texts_with_interpolations(self.written))
        followed = {
            f"scheme.{key}": value.item()
            if type(value).__module__ == "numpy" and not value.ndim
            else value
            for key, value in settings.items()
            if key.partition(".")[0] in references
        }
        try:
            tree = self.resolve(with_values(self.written, followed)) if followed else self.tree
        except FAULTS as error:
            raise InputError(_one_line(error)) from None
        nested = {key: value for key, value in settings.items() if "." in key}
        plain = {key: value for key, value in settings.items() if key not in nested}
        return {**with_values(tree["scheme"], nested), **plain}  # the caller's objects, not copies


def _one_line(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "its settings are nested too deeply"
    key = getattr(error, "full_key", None)
    reason = " ".join(str(error).partition("full_key:")[0].split())
    return f"{key}: {reason}" if key else reason


def _is_command_key(key: str) -> bool:
    return key.split(".")[0] in CommandConfig.model_fields


def rivals(key: str) -> list[str]:
    """The other keys that size the battery in its place, which it removes from a sweep."""
    return [*DISPLACES.get(key, ()), *(other for other, keys in DISPLACES.items() if key in keys)]


def _set(tree: Tree, key: str, value: Any, prefix: str) -> bool:
    """Like `assign`, except that a scheme must have a setting for it to be searched."""
    if key.startswith(TUNED_ON) and isinstance(tree.get("tuned_on"), dict):
        tree["tuned_on"][key.removeprefix(TUNED_ON)] = value
        return True
    if key.startswith(SEARCH) and key.removeprefix(SEARCH).partition(".")[0] not in tree["scheme"]:
        return False
    return assign(tree, key, value, prefix)


class Composer:
    def __init__(self, arguments: Sequence[str], multirun: bool, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self._multirun = multirun
        self._bases: dict[tuple[Any, ...], _Base] = {}
        self._resolver = hydra_calls.Resolver()
        self._jobs: list[Composed] | None = None
        self.notes: list[str] = []
        self.files: set[Path] = set()  # the user's YAML files from which the jobs were composed
        self.secrets: set[str] = set()  # in those jobs' settings
        self.sizes_parts = False  # as its sweep says, once the jobs are composed
        keys = {argument: argument.partition("=")[0].lstrip("+~") for argument in arguments}
        for key in keys.values():
            refuse_hydras_own(key)
        general = [argument for argument in arguments if _is_command_key(keys[argument])]
        named = [argument for argument in keys if keys[argument] == EXPERIMENT]
        self.job_arguments = [a for a in arguments if a not in general and a not in named]
        defaults = yaml.safe_load((shipped("conf") / "config.yaml").read_bytes())
        defaults = {key: value for key, value in defaults.items() if _is_command_key(key)}
        self.command = typed(CommandConfig, defaults)  # its limits hold for reading an experiment
        self._experiments = self._read_experiments(named)
        overrides = [*self._experiments_command(), *map(self._parse_one, general)]
        self._set_command(defaults, overrides)
        sweep = self.command.sweep
        if self.command.task in ("run", "tune") and sweep in catalogue.options("sweep"):
            own = read_sweep(self._file("sweep", str(sweep)), self._parse).command
            if own:
                self._jobs = None
                self._set_command(defaults, [*map(self._parse_one, own), *overrides])

    def _read_experiments(self, arguments: Sequence[str]) -> list[Experiment]:
        """Without any, there is one that sets nothing."""
        if len(arguments) > 1:
            raise InputError(f"{EXPERIMENT} is given twice; list several with -m and commas")
        names = [str(name) for argument in arguments for name in self._parse(argument).values]
        if len(names) > 1 and not self._multirun:
            raise InputError(f"{EXPERIMENT} has several values: add -m to run them all")
        experiments = []
        for name in names:
            path = self._file(EXPERIMENT, name)
            try:
                with self._noting_files():
                    experiments.append(read_experiment(name, self.catalogue.user_dirs, self._parse))
            except (InputError, *FAULTS) as error:
                raise InputError(f"{path}: {_one_line(error)}") from None
        self._multirun |= any(experiment.is_multirun for experiment in experiments)
        return experiments or [Experiment()]

    def _experiments_command(self) -> list[Override]:
        """What the experiments set for the whole command."""
        first, *others = (
            {override.key: override for override in own.overrides if _is_command_key(override.key)}
            for own in self._experiments
        )
        for other in others:
            for key in (key for key in first | other if first.get(key) != other.get(key)):
                raise InputError(
                    f"the experiments differ in {key}, which holds for a whole command"
                )
        return list(first.values())

    def _parse_one(self, argument: str) -> Override:
        return parse(argument, 1, self.catalogue.options)

    def _set_command(self, defaults: Tree, overrides: Sequence[Override]) -> None:
        self._general = copy.deepcopy(defaults)
        for override in overrides:
            if len(override.values) > 1:
                raise InputError(f"{override.key} holds for the whole command and takes one value")
            if not assign(self._general, override.key, override.values[0], override.prefix):
                hint = suggestion(override.key, dotted(defaults))
                raise InputError(f"unknown key {override.key}{hint}")
        self.command = self._command(defaults)

    def _command(self, defaults: Tree) -> CommandConfig:
        pending = interpolations(self._general, list(dotted(defaults)))
        if pending.keys() <= existing_paths(self._general).keys():
            return typed(CommandConfig, self._general)
        with suppress(*FAULTS):
            return typed(CommandConfig, resolved(self._resolver, self._general, None))
        # It refers to a job's keys. Until those are composed, the defaults stand in.
        usual = {key: value_at(defaults, key) for key in pending}
        self.command = typed(CommandConfig, with_values(self._general, usual))
        trees = [job.tree for job in self.jobs()]
        if "sweep" in pending:  # then those were not yet the jobs
            self._jobs = None
            self.notes = []
        for key, text in pending.items():
            if any(value_at(tree, key) != value_at(trees[0], key) for tree in trees):
                raise InputError(f"{key}={text} differs between jobs, but holds for them all")
        values = {key: value_at(trees[0], key) for key in pending}
        return typed(CommandConfig, with_values(self._general, values))

    def _parse(self, argument: str) -> Override:
        what = f"the length of {abridged(argument.partition('=')[0], 60)}, {len(argument):,},"
        self.command.limits.check("config_bytes", len(argument), what)
        return parse(argument, self.command.limits.jobs, self.catalogue.options)

    def _file(self, group: str, option: str) -> Path:
        path = self.catalogue.find(group, option)
        size = path.stat().st_size
        self.command.limits.check("config_bytes", size, f"the size of {path}, {size:,} bytes,")
        return path

    @contextmanager
    def _noting_files(self) -> Iterator[None]:
        """One file may build on another, so they are known only by being read."""
        folders = self.catalogue.user_dirs
        read = dict[str, str | None]()
        with watching(read, (), ()) if folders else nullcontext():
            yield
        paths = (Path(name) for name in read if name.endswith(".yaml"))
        self.files.update(path for path in paths if any(map(path.is_relative_to, folders)))

    def _sweep(self, overrides: Sequence[Override]) -> Sweep:
        sweep = Sweep({None: [{}]})
        if self.command.sweep is not None:
            with self._noting_files():
                sweep = read_sweep(self._file("sweep", self.command.sweep), self._parse)
            fixed = [key for block in sweep.blocks() for key in block if _is_command_key(key)]
            if fixed:
                raise InputError(
                    f"sweep={self.command.sweep}: {fixed[0]} holds for the whole command, so it "
                    "belongs under the file's key command"
                )
        for override in overrides:
            if override.values != [None]:
                sweep = sweep.without(rivals(override.key))
        for override in overrides:
            if len(override.values) > 1 and not (self._multirun or self.command.sweep):
                raise InputError(f"{override.key} has several values: add -m to run them all")
            if not (sweep := sweep.overridden(override)).blocks():
                raise InputError(f"{override.key}: no job of the sweep fits all the overrides")
        searched = [o.key for block in sweep.blocks() for o in block.values() if o.is_interval]
        if searched and self.command.task != "tune":
            name = searched[0].removeprefix(SEARCH)
            raise InputError(f"scheme.{name} is an interval to search: add task=tune")
        return sweep

    def _base(self, chosen: dict[str, Any]) -> _Base:
        name = tuple(sorted((group, str(option)) for group, option in chosen.items()))
        if name not in self._bases:
            for group, option in name:
                self._file(group, option)
            with self._noting_files():
                origin = hydra_calls.composed(dict(name), self.catalogue.user_dirs)
            tree: Any = OmegaConf.to_container(origin)
            choices = tree.pop("hydra")["runtime"]["choices"]
            tree = {key: value for key, value in tree.items() if not _is_command_key(key)}
            options = {group: choices[group] for group in CHOSEN if choices[group]}
            self._bases[name] = _Base(options, tree, origin)
        return self._bases[name]

    def _job(
        self, block: Block, values: Sequence[Any], is_continual: bool = False
    ) -> tuple[Composed, list[str]]:
        """The job at one point of a sweep's block, and the keys that this job does not have."""
        given = dict(zip(block, values, strict=True))
        chosen = {key: value for key, value in given.items() if key in CHOSEN}
        if chosen.get("node") is None:
            chosen.pop("node", None)
        # A node is judged on the whole log.
        if is_continual or "node" in chosen or not given.keys().isdisjoint(CONTINUAL_KEYS):
            chosen.setdefault("protocol", "continual")
        try:
            base = self._base(chosen)
            tree = copy.deepcopy(base.tree)
            settings = {key: value for key, value in given.items() if key not in CHOSEN}
            absent = [k for k, v in settings.items() if not _set(tree, k, v, block[k].prefix)]
            written = tree = tree | self._general
            resolve = partial(resolved, self._resolver, origin=base.origin)
            if "${" in repr(tree):
                if "${" not in repr(path := tree["scheme"].get("_target_")):
                    # Its module may register resolvers.
                    Target.of("scheme", {"_target_": path}, self.catalogue.code_roots()).module()
                tree = resolve(written)
        except FAULTS as error:
            where = " ".join(f"{group}={option}" for group, option in chosen.items())
            raise InputError(f"{where}: {_one_line(error)}".lstrip(": ")) from None
        self.secrets |= secrets_in([tree.get(group) for group in OPEN_GROUPS])

        def as_continual() -> Composed:
            return self._job(block, values, is_continual=True)[0]

        is_open = base.choices["protocol"] == "online" and given.keys().isdisjoint(ONLINE_KEYS)
        is_open &= tree["protocol"].get("train_steps") is None  # a user's file may set it
        other = as_continual if is_open else None
        tuned_on = tree["tuned_on"] if isinstance(tree.get("tuned_on"), dict) else {}
        there = {key: value for key, value in tuned_on.items() if value is not None}
        moved = partial(self._elsewhere, block, given, there) if there else None
        return Composed(
            base.choices, tree, frozenset(given), written, resolve, other, moved
        ), absent

    def _elsewhere(self, block: Block, given: Mapping[str, Any], there: Tree) -> Composed:
        """The job with these keys of its scenario changed, as a command would have tuned it."""
        for key in there:
            if key.split(".")[0] not in SCENARIO_KEYS:
                raise InputError(f"{TUNED_ON}{key} is no key of a scenario")
        displaced = {rival for key in there for rival in rivals(key)}
        kept = {k: v for k, v in given.items() if k not in displaced and not k.startswith("tuned")}
        values = kept | there | {"fresh": False}
        overrides = {key: block.get(key) or Override(key, [v]) for key, v in values.items()}
        job, absent = self._job(overrides, list(values.values()))
        for key in filter(there.__contains__, absent):
            raise InputError(f"unknown key {TUNED_ON}{key}{suggestion(key, dotted(job.tree))}")
        return job

    def _typed_overrides(self) -> list[Override]:
        overrides = [self._parse(argument) for argument in dict.fromkeys(self.job_arguments)]
        keys = [override.key for override in overrides]
        twice = [key for key in keys if keys.count(key) > 1]
        if twice:
            raise InputError(f"{twice[0]} is given twice; list several values with -m and commas")
        return overrides

    def job_overrides(self) -> list[list[Override]]:
        """For each experiment, its own and then the typed ones, which displace those."""
        given = self._typed_overrides()
        displaced = {key for own in given for key in (own.key, *rivals(own.key))}
        displaced |= {own.key.replace(SEARCH, "scheme.") for own in given if own.is_interval}
        return [
            [o for o in own.overrides if o.key not in displaced and not _is_command_key(o.key)]
            + given
            for own in self._experiments
        ]

    def jobs(self) -> list[Composed]:
        if self._jobs is None:
            self._jobs = list(self._each_job())
        return self._jobs

    def _each_job(self) -> Iterator[Composed]:
        """A key that only some jobs have, such as scheme.lr, applies to those."""
        by_experiment = self.job_overrides()
        keys = [override.key for own in by_experiment for override in own]
        sweeps = list(map(self._sweep, by_experiment))
        cases = [
            (k, own) for sweep in sweeps for k, blocks in sweep.cases.items() for own in blocks
        ]
        count = sum(math.prod(len(o.values) for o in block.values()) for _, block in cases)
        self.command.limits.check("jobs", count, "the number of jobs")
        self.sizes_parts = sweeps[0].sizes_parts
        lacking: dict[str, set[str]] = {}
        found: set[str] = set()
        for kind, block in cases:
            for values in itertools.product(*(override.values for override in block.values())):
                job, absent = self._job(block, values)
                found.update(block.keys() - set(absent))
                for key in absent:
                    lacking.setdefault(key, set()).add(job.choices.get(key.split(".")[0], ""))
                yield replace(job, only_for=kind)
        for key, options in lacking.items():
            group = key.split(".")[0]
            # A sweep's own setting may have lost its scheme to the command line.
            if key not in found and (key in keys or group not in keys):
                known = {name for base in self._bases.values() for name in dotted(base.tree)}
                if group == "node" and not any(options):
                    raise InputError(f"{key} needs a node to change: add node=lora_supercap, say")
                if key.startswith(SEARCH) and f"scheme.{key.split('.')[2]}" not in known:
                    key = f"scheme.{key.split('.')[2]}"  # there is no such setting to search
                owner = f" for {group}={','.join(sorted(options))}" if group in CHOSEN else ""
                raise InputError(f"unknown key {key}{owner}{suggestion(key, known)}")
            if key in keys:
                self.notes.append(f"{key} does not apply to {', '.join(sorted(options))}")
