"""Units of work: an optimum, or one seed of a simulation, and what each is keyed by."""

import typing
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from harvestlab.compiled.records import pack
from harvestlab.errors import HarvestlabError
from harvestlab.hashing import digest
from harvestlab.model.observation import ENERGY_LOOKAHEAD
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Settings
from harvestlab.names import is_ours, name_of
from harvestlab.optimum.bellman import Solution
from harvestlab.optimum.solver import solve, solver_for
from harvestlab.redaction import masked
from harvestlab.schemes.base import BatchedScheme, CompiledScheme, revises, sight
from harvestlab.schemes.optimal import Bound, Optimum
from harvestlab.simulation.protocols import Episodes, Protocol
from harvestlab.simulation.reference import Promise
from harvestlab.simulation.runner import fitted, protocol_for, simulate
from harvestlab.simulation.runs import Entry
from harvestlab.sweep.own_code.sources import own_digest
from harvestlab.sweep.own_code.surroundings import versions_of
from harvestlab.sweep.own_code.targets import Target, nested_targets
from harvestlab.sweep.store.rebuild import stored_solution
from harvestlab.sweep.store.versions import Version
from harvestlab.sweep.store.workspace import Workspace

TASK_SLOTS = 20_000_000  # about a second of compiled work, which dwarfs the cost of a Ray task
TASK_UNITS = 25
FIRST_VERSION = Version()


def _identity(scenario: Scenario, sees: Iterable[str]) -> dict[str, Any]:
    identity = scenario.identity()
    if ENERGY_LOOKAHEAD not in sees:
        identity["env"]["lookahead_noise"] = 0.0
    return identity


class Code(NamedTuple):
    """Some of harvestlab's modules with all that they import, as the driver has them."""

    modules: tuple[str, ...]
    digest: str

    @classmethod
    def of(cls, scenario: Scenario, *modules: str) -> "Code":
        """The scenario and its arrivals may bring an extension's."""
        kinds = filter(is_ours, [type(scenario), type(scenario.arrival)])
        names = (*modules, *(kind.__module__ for kind in kinds))
        return cls(names, own_digest(*names))

    def require_same(self) -> None:
        if own_digest(*self.modules) != self.digest:
            raise HarvestlabError(
                "a worker's harvestlab differs from the driver's: install the same version on "
                "every node, and do not edit it while a command runs"
            )


class Computation(typing.Protocol):
    """A unit of work that needs no other, such as an optimum."""

    @property
    def key(self) -> str: ...

    def compute(self) -> Entry: ...


@dataclass(frozen=True)
class Solve:
    """The unit of work that solves one optimum."""

    scenario: Scenario
    sees: tuple[str, ...]
    code: Code

    @classmethod
    def of(cls, scenario: Scenario, optimum: Optimum) -> "Solve":
        sees = tuple(sorted(optimum.sees))
        return cls(scenario.as_known, sees, Code.of(scenario, solve.__module__))

    @cached_property
    def key(self) -> str:
        return digest("solve", _identity(self.scenario, self.sees), self.sees, self.code.digest)

    def compute(self) -> Entry:
        self.code.require_same()
        solution = solve(self.scenario, self.sees)
        value = {} if solution.value is None else {"value": solution.value}
        return Entry(Promise.of(solution)._asdict(), {"table": pack(solution.table), **value})

    def stored(self, workspace: Workspace) -> Solution | None:
        return stored_solution(workspace, self.key, solver_for(self.scenario, self.sees))


class Sharing(NamedTuple):
    """Which units may go to a worker together."""

    family: str
    most: int  # units in a task
    is_batch: bool  # they are played at once, not in turn


def _sharing(
    scheme: Any, target: Target, scenario: Scenario, protocol: Protocol, stem: str
) -> Sharing:
    if isinstance(scheme, BatchedScheme):
        family = stem
        if target.user_code is None:
            same = {k: v for k, v in target.settings.items() if k not in scheme.per_seed_settings}
            family = digest(
                target.path, same, _identity(scenario, sight(scheme)), protocol.identity()
            )
        return Sharing(family, scheme.seeds_per_batch(), is_batch=True)
    if not isinstance(scheme, CompiledScheme | Bound):
        return Sharing(stem, 1, is_batch=False)
    most = min(max(TASK_SLOTS // protocol.slots(scenario), 1), TASK_UNITS)
    if isinstance(protocol, Episodes) and target.user_code is None:  # they share the scored paths
        scoring = protocol.without_learning().identity()
        return Sharing(digest(scenario.identity(), scoring), most, is_batch=False)
    if revises(scheme):  # its slots do not tell how long it takes, since it pauses to solve
        return Sharing(stem, 1, is_batch=False)
    # A user's code may take its worker down, so it shares no task with other settings.
    family = stem if target.user_code else digest(target.path, scenario.identity())
    return Sharing(family, most, is_batch=False)


@dataclass(frozen=True)
class Simulation:
    """A scheme on some seeds. Each seed is a unit with its own key."""

    target: Target
    scenario: Scenario
    protocol: Protocol
    seeds: Sequence[int]
    code: Code
    stem: str  # the hash of all but the seeds
    sharing: Sharing
    solve: Solve | None  # the optimum that it replays
    version: Version
    libraries: Mapping[str, str]  # the versions of those that the scheme imports

    @classmethod
    def of(
        cls,
        target: Target,
        scenario: Scenario,
        protocol: Protocol,
        seeds: Sequence[int],
        version: Version = FIRST_VERSION,
    ) -> "Simulation":
        scheme = fitted(target.instance, scenario)
        protocol = protocol_for(scheme, protocol.fitted_to(scenario))
        scheme = scenario.chosen(scheme, protocol)
        if isinstance(scheme, Settings) and not any(nested_targets(target.settings)):
            target = replace(target, path=name_of(scheme), settings=scheme.model_dump())
        code = Code.of(scenario, simulate.__module__, *target.own_modules())
        libraries = dict(target.surroundings.libraries)
        if isinstance(scheme, BatchedScheme):
            libraries |= versions_of(scheme.libraries())
        stem = digest(
            [
                target.path,
                masked(target.settings),
                target.user_digest(),
                code.digest,
                version.token,
            ],
            libraries,
            _identity(scenario, sight(scheme)),
            protocol.identity(),
        )
        sharing = _sharing(scheme, target, scenario, protocol, stem)
        optimum = Solve.of(scenario, scheme) if isinstance(scheme, Optimum) else None
        return cls(
            target, scenario, protocol, seeds, code, stem, sharing, optimum, version, libraries
        )

    @cached_property
    def keys(self) -> list[str]:
        return [digest(self.stem, [seed]) for seed in self.seeds]

    @property
    def units(self) -> list["Unit"]:
        return [Unit(key, self, seed) for key, seed in zip(self.keys, self.seeds, strict=True)]

    def scheme(self, seed: int) -> Any:
        """A fresh one, built in the worker."""
        self.code.require_same()
        return fitted(self.target.build(seed=seed), self.scenario)


class Unit(NamedTuple):
    key: str
    simulation: Simulation
    seed: int
