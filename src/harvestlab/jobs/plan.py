"""From a composed config to a typed, checked job that knows its units of work."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from harvestlab.config.building.components import users_part
from harvestlab.config.building.names import name_of
from harvestlab.config.building.targets import Target, settings_in
from harvestlab.config.composing.catalogue import Catalogue
from harvestlab.config.composing.compose import Composed
from harvestlab.config.schema import CHOSEN, GROUPS, CommandConfig, JobConfig, Limits, typed
from harvestlab.errors import InputError
from harvestlab.hashing import digest
from harvestlab.jobs.units import Simulation, Solve
from harvestlab.model.arrivals import Measured
from harvestlab.model.durations import seconds_of, written
from harvestlab.model.rhythm import Rhythm, rhythm_of
from harvestlab.model.scenario import PARTS, Scenario
from harvestlab.model.traffic import Age
from harvestlab.node.inherited import for_typed_storage
from harvestlab.optimum.ceiling import has_ceiling
from harvestlab.redaction import masked
from harvestlab.schemes.optimal import (
    MarkovOpt,
    Offline,
    Opt,
    OptEclk,
    OptElk,
    Optimum,
    reference_for,
)
from harvestlab.simulation.protocols import Continual, Protocol, is_for_continual
from harvestlab.simulation.purchase import Site
from harvestlab.simulation.runner import fitted
from harvestlab.simulation.scoring.caveats import caveats_of, may_beat, why_no_optimum
from harvestlab.simulation.streams import FIRST_TUNING_SEED
from harvestlab.store.comparison import NO_REFERENCE
from harvestlab.store.entries import trace_keys
from harvestlab.store.records import CODE, LIBRARIES, JobRecord
from harvestlab.store.versions import Version, Versions
from harvestlab.traces.split import account_in

LEVELS = ("nmcr", "battery", "capacity", "nsnr_db", "nsnr_of")
SET_BY_NODE = (*LEVELS, "env", "channel", "reward", "tuned_on")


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
    site: Site | None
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
    def simulations(self) -> list[Simulation]:
        """The scheme, its reference and, on a trace, `offline` for figures: on the same paths."""
        targets = [] if self.scenario.beyond_solver else [Target(name_of(self.reference), {})]
        if has_ceiling(self.scenario):
            targets.append(Target(name_of(Offline()), {}))
        where = self.scenario, self.protocol, self.seeds
        own = Simulation.of(self.targets["scheme"], *where, self.version)
        return [own, *(Simulation.of(target, *where) for target in targets)]

    @cached_property
    def optima(self) -> dict[str, Solve]:
        """Every optimum that is reported with this job, by role."""
        if self.scenario.beyond_solver:
            return {}
        roles = {"reference": self.reference}
        roles["online"] = self.reference if self.scenario.arrival.correlated else Opt()
        if isinstance(self.reference, OptEclk):  # the paper compares with this one
            roles["energy"] = OptElk()
        if isinstance(self.reference, MarkovOpt) and not self.scenario.has_traffic:
            roles["markov"] = self.reference
        return {role: Solve.of(self.scenario, optimum) for role, optimum in roles.items()}

    def _parts_libraries(self) -> dict[str, dict[str, str]]:
        found = {group: dict(self.targets[group].surroundings.libraries) for group in PARTS}
        return {group: own for group, own in found.items() if own}

    @cached_property
    def record(self) -> JobRecord:
        own, *others = self.simulations
        reference, ceiling = others[:1], others[1:]
        solver = self.optima["reference"].code if reference else None
        scheme, traffic = self.scheme, self.scenario.traffic
        protocol = self.protocol.fitted_to(self.scenario)
        caveats = caveats_of(scheme, self.scenario, protocol)
        resolved = {
            "scheme": own.target.settings,
            **self.part_settings,
            "env": self.scenario.env.model_dump(),
            "protocol": protocol.model_dump(),
            "node": self.site.node.model_dump() if self.site else {},
        }
        params: dict[str, Any] = {
            **self.choices,
            **self.config.model_dump(exclude={"tuned", "tuned_on", "fresh"}),
            "tuned": self.study or False,
            **{f"{group}.{k}": v for group in CHOSEN for k, v in resolved[group].items()},
        }
        keys, target = trace_keys(self.scenario.arrival), self.scenario.service_target
        # Where a file lies changes no result, so it is no part of a job's identity.
        named = masked({key: value for key, value in params.items() if key != "arrival.path"})
        log = params.get("arrival.path") if keys.readings else None
        return JobRecord(
            key=digest(named, self.label, own.stem, *(each.stem for each in reference)),
            label=self.label,
            params=params,
            targets={**{g: t.path for g, t in self.targets.items()}, "scheme": own.target.path},
            capacity=self.scenario.capacity,
            reference=self.reference.label if reference else NO_REFERENCE,
            units=own.keys,
            reference_units=reference[0].keys if reference else [],
            optima={role: solve.key for role, solve in self.optima.items()},
            policy=own.solve.key if own.solve else None,
            user_code=own.target.user_digest(),
            trace=keys.readings,
            timeline=keys.timeline,
            account=account_in(self.scenario, isinstance(self.protocol, Continual)),
            overridden=sorted(self.overridden),
            code=digest(own.code, own.target.user_digest(), solver, own.libraries),
            libraries={"scheme": dict(own.libraries), **self._parts_libraries()},
            log=log and os.path.abspath(os.path.expanduser(log)),  # noqa: PTH100, PTH111
            version=self.version.number,
            ceiling_units=ceiling[0].keys if ceiling else [],
            caveats=[caveat.text for caveat in caveats if caveat.text],
            marks=[caveat.mark for caveat in caveats if caveat.mark],
            may_beat=may_beat(scheme, self.scenario),
            unit=self.scenario.unit,
            no_loss=why_no_optimum(self.scenario, protocol),
            age_cap=traffic.cap if isinstance(traffic, Age) and traffic.counts_on else None,
            is_tunable=bool(self.search),
            duty=target.model_dump() if target else None,
        )


def _levels(config: JobConfig, overridden: Collection[str]) -> dict[str, Any]:
    """The keys that size the battery, without the defaults whose place another key takes."""
    levels = config.model_dump(include=set(LEVELS))
    for key, displaced in (("battery", {"nmcr"}), ("capacity", {"nmcr", "nsnr_db"})):
        if levels[key] is not None:
            levels = {k: v for k, v in levels.items() if k in overridden or k not in displaced}
    return levels


class Planner:
    def __init__(self, catalogue: Catalogue, limits: Limits, versions: Versions) -> None:
        self._roots, self._limits, self._versions = catalogue.code_roots(), limits, versions
        self._parts: dict[str, tuple[Any, dict[str, Any]]] = {}
        self._rhythms: dict[str, Rhythm] = {}
        self.notes: list[str] = []
        self.files_read: dict[str, str] = {}  # by users' parts, with their digests

    def _part(self, target: Target, group: str) -> tuple[Any, dict[str, Any]]:
        """A built arrival, channel, reward or traffic, and its settings.

        Jobs share it: a trace is read once.
        """
        if (key := digest(group, target.path, target.settings)) not in self._parts:
            if target.is_shipped:
                built = target.build(group)
                part = built.read() if hasattr(built, "read") else built
                self._parts[key] = part, built.model_dump(mode="json")
            else:
                part, code, files = users_part(target, group)
                settings = {**target.settings, CODE: code}
                if libraries := target.surroundings.libraries:
                    settings[LIBRARIES] = digest(libraries)[:8]
                self._parts[key] = part, settings
                self.files_read |= files
        return self._parts[key]

    def _suits(self, composed: Composed) -> bool:
        if composed.only_for is None:
            return True
        target = Target.of("arrival", composed.tree.get("arrival"), self._roots)
        if (key := digest(target.path, target.settings)) not in self._rhythms:
            self._rhythms[key] = rhythm_of(self._part(target, "arrival")[0])
            if lack := self._rhythms[key].lack:
                name = target.settings.get("path") or f"arrival={composed.choices['arrival']}"
                self.notes.append(f"what needs a daily cycle is left out for {name}, since {lack}")
        return self._rhythms[key].kind == composed.only_for

    def _job(self, composed: Composed) -> Job:
        tree = composed.tree
        others = (*CHOSEN, *CommandConfig.model_fields)
        config = typed(JobConfig, {key: value for key, value in tree.items() if key not in others})
        self._limits.check("seeds", config.seeds, f"seeds={config.seeds}")
        if config.seed + config.seeds > FIRST_TUNING_SEED:
            raise InputError(
                f"seed={config.seed}: seeds from {FIRST_TUNING_SEED} on are for tuning"
            )
        targets = {group: Target.of(group, tree.get(group), self._roots) for group in GROUPS}
        choices, site = dict(composed.choices), None
        if "node" in tree:
            node = Target.of("node", tree["node"], self._roots)
            own = for_typed_storage(node.settings, composed.overridden)
            targets["node"] = replace(node, settings=own)
            site = Site(targets["node"].build("node"), self._part(targets["arrival"], "arrival")[0])
            for group, option in (("channel", "static"), ("reward", "readings")):
                choices[group], targets[group] = option, Target(f"harvestlab.{option.title()}", {})
        built = {group: self._part(targets[group], group) for group in PARTS}
        if composed.as_continual and is_for_continual(built["arrival"][0]):
            return self._job(composed.as_continual())
        protocol = targets["protocol"].build("protocol")
        if site:
            clashes = {
                k: None for k in sorted(composed.overridden) if k.split(".")[0] in SET_BY_NODE
            }
            fields = {
                "node": site.node,
                "arrival": site.arrival,
                "traffic": built["traffic"][0],
                **clashes,
            }
        else:
            fields = {group: part for group, (part, _) in built.items()}
            fields["env"] = targets["env"].build("env")
            fields |= _levels(config, composed.overridden)
        scenario = protocol.applied_to(typed(Scenario, fields))
        levels = {key: getattr(scenario, key) for key in ("nmcr", "nsnr_db", "nsnr_of")}
        if config.battery is not None:
            levels["battery"] = written(seconds_of(config.battery, "battery"))
        config = config.model_copy(update=levels)
        settings = {group: own for group, (_, own) in built.items()}
        if site and not isinstance(scenario.arrival, Measured):
            settings["arrival"] = scenario.arrival.model_dump()
        slots = protocol.fitted_to(scenario).slots(scenario)
        self._limits.check("slots", slots, f"protocol: {slots:,} slots a seed")
        if isinstance(points := targets["scheme"].settings.get("grid_points"), int | float):
            self._limits.check("grid_points", points, f"scheme.grid_points={points}")
        label = composed.choices["scheme"]
        if tree["scheme"].get("label"):
            label = str(masked(tree["scheme"])["label"])
        search, scheme = tree["scheme"].get("search"), targets["scheme"]
        scope = digest(scheme.path, scheme.code and scheme.code.digest, scenario.identity())
        return Job(
            choices,
            targets,
            config,
            scenario,
            settings,
            protocol,
            label,
            search,
            composed.overridden,
            self._versions.current(scope, config.fresh),
            composed,
            site,
        )

    def plan(self, configs: Iterable[Composed]) -> list[Job]:
        """Check every job. Jobs that come out the same are run once."""
        jobs: dict[str, Job] = {}
        total = 0
        for composed in filter(self._suits, configs):
            job = self._job(composed)
            total += job.config.seeds * job.slots
            self._limits.check("total_slots", total, "the number of slots in all jobs and seeds")
            jobs.setdefault(digest(job.record.key, job.config.model_dump(), job.search), job)
        if not jobs:
            raise InputError("no job of the sweep suits this trace and all the overrides")
        return list(jobs.values())
