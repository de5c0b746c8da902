"""From a composed config to a typed, checked job that knows its units of work."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from harvestlab.errors import InputError
from harvestlab.hashing import digest
from harvestlab.model.durations import seconds_of, written
from harvestlab.model.scenario import PARTS, Scenario
from harvestlab.model.settings import DISPLACES
from harvestlab.names import PREFIX, name_of
from harvestlab.redaction import masked
from harvestlab.schemes.optimal import Optimum, is_misled, reference_for
from harvestlab.simulation.caveats import caveats_of, may_beat, why_no_optimum
from harvestlab.simulation.chunks import FIRST_TUNING_SEED
from harvestlab.simulation.comparison import NO_REFERENCE
from harvestlab.simulation.protocols import Protocol
from harvestlab.simulation.reference import optima_for
from harvestlab.simulation.runner import fitted
from harvestlab.sweep.config.catalogue import Catalogue
from harvestlab.sweep.config.compose import Composed
from harvestlab.sweep.config.schema import (
    ADDED_GROUPS,
    CHOSEN,
    GROUPS,
    LEVELS,
    CommandConfig,
    JobConfig,
    Limits,
    typed,
)
from harvestlab.sweep.config.trees import Tree
from harvestlab.sweep.jobs.execute import Goal
from harvestlab.sweep.jobs.units import Simulation, Solve
from harvestlab.sweep.own_code.components import users_part
from harvestlab.sweep.own_code.targets import Target, settings_in
from harvestlab.sweep.store.records import CODE, LIBRARIES, JobRecord
from harvestlab.sweep.store.versions import Version, Versions


class Yardsticks(NamedTuple):
    """What a scheme is measured against. The jobs of one scenario mostly share it."""

    simulations: list[Simulation]
    optima: dict[str, Solve]  # every one that is reported, by role

    @classmethod
    def of(cls, reference: Optimum, scenario: Scenario, protocol: Protocol, seeds: range) -> Self:
        informed = scenario.for_reference
        players = [
            None if informed.beyond_solver else reference,
            informed.arrival.ceiling(informed),
        ]
        targets = [Target(name_of(player), {}) for player in players if player]
        roles = optima_for(reference, scenario)
        return cls(
            [Simulation.of(target, informed, protocol, seeds) for target in targets],
            {role: Solve.of(informed, optimum) for role, optimum in roles.items()},
        )


@dataclass(frozen=True)
class Job:
    choices: Mapping[str, str]
    targets: Mapping[str, Target]
    config: JobConfig
    scenario: Scenario
    part_settings: Mapping[str, Mapping[str, Any]]  # of `PARTS`; for a trace, how it was read
    protocol: Protocol  # as given, before it is fitted to the scenario
    label: str
    search: Any
    overridden: frozenset[str]
    version: Version
    composed: Composed
    given: Mapping[str, Any]  # the keywords of its scenario
    shared: dict[tuple[str, range], Yardsticks]  # with the command's other jobs
    study: str | None = None  # where its tuned settings came from

    @property
    def seeds(self) -> range:
        return range(self.config.seed, self.config.seed + self.config.seeds)

    @property
    def slots(self) -> int:
        """The number of slots that one seed plays."""
        return self.protocol.fitted_to(self.scenario).slots(self.scenario)

    def with_settings(self, settings: Mapping[str, Any], study: str | None = None) -> "Job":
        scheme = self.targets["scheme"]
        changed = replace(scheme, settings=settings_in(self.composed.scheme_with(settings)))
        return replace(self, targets={**self.targets, "scheme": changed}, study=study)

    def with_seeds(self, seeds: int) -> "Job":
        """This job with another number of seeds.

        That number is then no choice of the user's, and so no part of the job's name.
        """
        config = self.config.model_copy(update={"seeds": seeds})
        return replace(self, config=config, overridden=self.overridden - {"seeds"})

    @cached_property
    def scheme(self) -> Any:
        return fitted(self.targets["scheme"].instance, self.scenario)

    @cached_property
    def reference(self) -> Optimum:
        return reference_for(self.scheme, self.scenario)

    @cached_property
    def _yardsticks(self) -> Yardsticks:
        key = digest(name_of(self.reference), self.scenario.identity(), self.protocol.identity())
        if (key, self.seeds) not in self.shared:
            found = Yardsticks.of(self.reference, self.scenario, self.protocol, self.seeds)
            self.shared[key, self.seeds] = found
        return self.shared[key, self.seeds]

    @cached_property
    def simulations(self) -> list[Simulation]:
        """The scheme, its reference and, for figures, any ceiling: on the same paths."""
        slots = self.protocol, self.seeds
        own = Simulation.of(self.targets["scheme"], self.scenario, *slots, self.version)
        return [own, *self._yardsticks.simulations]

    @property
    def optima(self) -> dict[str, Solve]:
        return self._yardsticks.optima

    @property
    def goal(self) -> Goal[JobRecord]:
        return Goal(self.record, self.simulations, self.optima.values())

    @cached_property
    def record(self) -> JobRecord:
        own, *others = self.simulations
        reference = others[:1]
        scenario = self.scenario
        protocol = self.protocol.fitted_to(scenario)
        caveats = list(caveats_of(self.scheme, scenario, protocol))
        resolved = {
            "scheme": own.target.settings,
            **self.part_settings,
            "env": scenario.env.model_dump(),
            "shift": scenario.shift.model_dump(),
            "protocol": protocol.model_dump(),
        }
        groups = (*CHOSEN, "shift")
        params: dict[str, Any] = {
            **self.choices,
            **self.config.model_dump(exclude={"tuned", "tuned_on", "fresh", "shift"}),
            "tuned": self.study or False,
            **{f"{g}.{k}": v for g in groups for k, v in resolved.get(g, {}).items()},
        }
        label = self.label
        if is_misled(self.scheme, scenario):
            label += f" ({', '.join(scenario.misleads)})"
        # Where a file lies changes no result, so it is no part of a job's identity.
        named = masked({key: value for key, value in params.items() if key != "arrival.path"})
        solver = self.optima["reference"].code.digest if reference else None
        libraries = {group: dict(self.targets[group].surroundings.libraries) for group in PARTS}
        return JobRecord(
            key=digest(named, self.label, own.stem, *(each.stem for each in reference)),
            label=label,
            params=params,
            targets={**{g: t.path for g, t in self.targets.items()}, "scheme": own.target.path},
            capacity=scenario.capacity,
            reference=self.reference.label if reference else NO_REFERENCE,
            units=own.keys,
            reference_units=[key for each in reference for key in each.keys],
            ceiling_units=[key for each in others[1:] for key in each.keys],
            optima={role: solve.key for role, solve in self.optima.items()},
            policy=own.solve.key if own.solve else None,
            user_code=own.target.user_digest(),
            overridden=sorted(self.overridden),
            code=digest(own.code.digest, own.target.user_digest(), solver, own.libraries),
            libraries={"scheme": dict(own.libraries), **libraries},
            version=self.version.number,
            caveats=[caveat.text for caveat in caveats if caveat.text],
            marks=[caveat.mark for caveat in caveats if caveat.mark],
            may_beat=may_beat(self.scheme, scenario),
            is_misled=is_misled(self.scheme, scenario),
            unit=scenario.objective.unit(scenario.reward),
            no_loss=why_no_optimum(scenario, protocol),
            is_tunable=bool(self.search),
            judged_by={"_target_": name_of(scenario.objective), **scenario.objective.model_dump()},
            **scenario.arrival.recorded(scenario, protocol),
        )


def _levels(config: JobConfig, overridden: Collection[str]) -> dict[str, Any]:
    """The keys that size the battery, without the defaults whose place another key takes."""
    levels = config.model_dump(include=set(LEVELS), exclude_none=True)
    displaced = {other for key in levels for other in DISPLACES.get(key, ())}
    return {
        key: value for key, value in levels.items() if key in overridden or key not in displaced
    }


class Planner:
    def __init__(self, catalogue: Catalogue, limits: Limits, versions: Versions) -> None:
        self._roots = catalogue.code_roots()
        self._limits = limits
        self._versions = versions
        self._parts: dict[str, tuple[Any, dict[str, Any]]] = {}
        self._yardsticks: dict[tuple[str, range], Yardsticks] = {}
        self.notes: dict[str, None] = {}
        self.files_read: dict[str, str] = {}  # by users' parts, with their digests

    def _part(self, target: Target, group: str) -> tuple[Any, dict[str, Any]]:
        """A built arrival, channel, reward or traffic, and its settings.

        Jobs share it: a trace is read once.
        """
        key = digest(group, target.path, target.settings)
        if key not in self._parts:
            if target.is_shipped:
                built = target.build(group)
                part = built.read() if hasattr(built, "read") else built
                self._parts[key] = part, built.model_dump(mode="json")
            else:
                part, code, files = users_part(target, group)
                settings = {**target.settings, CODE: code}
                libraries = target.surroundings.libraries
                if libraries:
                    settings[LIBRARIES] = digest(libraries)[:8]
                self._parts[key] = part, settings
                self.files_read |= files
        return self._parts[key]

    def _suits(self, composed: Composed) -> bool:
        if composed.only_for is None:
            return True
        target = Target.of("arrival", composed.tree.get("arrival"), self._roots)
        kind, lack = self._part(target, "arrival")[0].rhythm
        if lack:
            name = target.settings.get("path") or f"arrival={composed.choices['arrival']}"
            self.notes[f"what needs a daily cycle is left out for {name}, since {lack}"] = None
        return bool(kind == composed.only_for)

    def _config(self, tree: Tree) -> JobConfig:
        others = (*CHOSEN, *CommandConfig.model_fields)
        config = typed(JobConfig, {key: value for key, value in tree.items() if key not in others})
        self._limits.check("seeds", config.seeds, f"seeds={config.seeds}")
        if config.seed + config.seeds > FIRST_TUNING_SEED:
            raise InputError(
                f"seed={config.seed}: seeds from {FIRST_TUNING_SEED} on are for tuning"
            )
        return config

    def job(self, composed: Composed) -> Job:
        tree = composed.tree
        config = self._config(tree)
        added = [group for group in ADDED_GROUPS if group in tree]  # none, but with `node=`
        targets = {
            group: Target.of(group, tree.get(group), self._roots) for group in (*GROUPS, *added)
        }
        choices = dict(composed.choices)
        given: dict[str, Any] = {}
        for group in added:  # it gives the scenario's keywords, and replaces what it stands for
            replaced, given = targets[group].maker(group).planned(targets, composed.overridden)
            targets |= replaced
            for other in replaced.keys() - {group}:
                choices[other] = replaced[other].path.removeprefix(PREFIX).lower()
        built = {group: self._part(targets[group], group) for group in PARTS}
        parts = {group: part for group, (part, _) in built.items()}
        settings = {group: own for group, (_, own) in built.items()}
        if composed.as_continual and parts["arrival"].is_scored_whole:  # such as a year's log
            return self.job(composed.as_continual())
        if not given:
            given = {
                **parts,
                **_levels(config, composed.overridden),
                "env": targets["env"].build("env"),
                "shift": config.shift,
            }
        given |= {group: parts[group] for group in ("arrival", "traffic")}
        scenario = typed(Scenario, given)
        for group in added:
            settings[group] = given[group].model_dump()
            if not scenario.arrival.recording:  # it is cut into that group's own slots
                settings["arrival"] = scenario.arrival.model_dump()

        protocol = targets["protocol"].build("protocol")
        played = protocol.fitted_to(scenario)
        scenario = played.applied_to(scenario)
        slots = played.slots(scenario)
        self._limits.check("slots", slots, f"protocol: {slots:,} slots a seed")
        scheme = targets["scheme"]
        if isinstance(points := scheme.settings.get("grid_points"), int | float):
            self._limits.check("grid_points", points, f"scheme.grid_points={points}")
        levels = {key: getattr(scenario, key) for key in ("nmcr", "nsnr_db", "nsnr_of")}
        if config.battery is not None:
            levels["battery"] = written(seconds_of(config.battery, "battery"))
        scope = digest(
            scheme.path, scheme.user_code and scheme.user_code.digest, scenario.identity()
        )
        return Job(
            choices=choices,
            targets=targets,
            config=config.model_copy(update=levels),
            scenario=scenario,
            part_settings=settings,
            protocol=protocol,
            label=str(masked(tree["scheme"]).get("label") or choices["scheme"]),
            search=tree["scheme"].get("search"),
            overridden=composed.overridden,
            version=self._versions.current(scope, config.fresh),
            composed=composed,
            given=given,
            shared=self._yardsticks,
        )

    def plan(self, configs: Iterable[Composed]) -> list[Job]:
        """Check every job. Jobs that come out the same are run once."""
        jobs: dict[str, Job] = {}
        total = 0
        for composed in filter(self._suits, configs):
            job = self.job(composed)
            total += job.config.seeds * job.slots
            self._limits.check("total_slots", total, "the number of slots in all jobs and seeds")
            jobs.setdefault(digest(job.record.key, job.config.model_dump(), job.search), job)
        if not jobs:
            raise InputError("no job of the sweep suits this trace and all the overrides")
        return list(jobs.values())
