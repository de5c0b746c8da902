"""Computes whatever the store lacks. Resuming and caching are this one mechanism."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from harvestlab.cluster.pool import Pool
from harvestlab.cluster.worker import Done, Failure
from harvestlab.jobs.tasks import Task, cut
from harvestlab.jobs.units import Simulation, Solve, Unit
from harvestlab.store.entries import stored_solution
from harvestlab.store.versions import Versions
from harvestlab.store.workspace import Entry, Workspace
from harvestlab.timing import Stopwatch

T = TypeVar("T")
# Work within all three is probably done before Ray would have started.
SHORT_SOLVES, SHORT_UNITS, SHORT_SLOTS = 4, 80, 10_000_000


class Computation(Protocol):
    """A unit of work that needs no other, such as an optimum or a node's sizing."""

    @property
    def key(self) -> str: ...

    def compute(self) -> Entry: ...


@dataclass(frozen=True)
class Goal(Generic[T]):
    """Work that someone waits for."""

    owner: T
    simulations: Sequence[Simulation]
    optima: Sequence[Solve] = ()  # they are solved before any simulation
    others: Sequence[Computation] = ()  # they fill the cores while the last simulations end

    def solves(self) -> list[Solve]:
        return [*self.optima, *(s.solve for s in self.simulations if s.solve)]

    def units(self) -> list[Unit]:
        return [unit for simulation in self.simulations for unit in simulation.units]

    def needs(self) -> set[str]:
        computations: list[Computation] = [*self.solves(), *self.others]
        return {each.key for each in computations} | {unit.key for unit in self.units()}


def _is_short(solves: Collection[Computation], units: Collection[Unit]) -> bool:
    """Whether the work is short enough to do in the driver.

    A user's code never is, since it could take the driver down with it.
    """
    if len(solves) > SHORT_SOLVES or len(units) > SHORT_UNITS:
        return False
    simulations = [unit.simulation for unit in units]
    if any(s.target.code or s.sharing.is_batch for s in simulations):
        return False
    return sum(s.protocol.slots(s.scenario) for s in simulations) <= SHORT_SLOTS


class _Waiting(Generic[T]):
    """Which goals wait for which keys. A goal is over when it lacks none, or one has failed."""

    def __init__(self, goals: Sequence[Goal[T]], missing: set[str]) -> None:
        self._goals, self._lacking = goals, dict[int, set[str]]()
        self._waiters: dict[str, list[int]] = defaultdict(list)
        self.over: list[tuple[T, Failure | None]] = []
        for index, goal in enumerate(goals):
            if lacking := goal.needs() & missing:
                self._lacking[index] = lacking
            else:
                self.over.append((goal.owner, None))
            for key in lacking:
                self._waiters[key].append(index)

    def wants(self, key: str) -> bool:
        return any(index in self._lacking for index in self._waiters[key])

    def settle(self, key: str, failure: Failure | None) -> None:
        for index in filter(self._lacking.__contains__, self._waiters[key]):
            self._lacking[index].remove(key)
            if failure or not self._lacking[index]:
                del self._lacking[index]
                self.over.append((self._goals[index].owner, failure))

    def take_over(self) -> list[tuple[T, Failure | None]]:
        over, self.over = self.over, []
        return over


class Executor:
    def __init__(
        self, workspace: Workspace, versions: Versions, pool: Pool, stopwatch: Stopwatch
    ) -> None:
        self.workspace, self._versions = workspace, versions
        self._pool, self._stopwatch = pool, stopwatch
        self.computed = 0  # units

    def reach(self, goals: Sequence[Goal[T]]) -> Iterator[tuple[T, Failure | None]]:
        """Compute the goals' units.

        Yield each owner once all its units are stored, or one failed.
        """
        return itertools.chain.from_iterable(self.reach_in_groups(goals))

    def reach_in_groups(self, goals: Sequence[Goal[T]]) -> Iterator[list[tuple[T, Failure | None]]]:
        """Like `reach`, with goals that end at once yielded together.

        A shared unit is computed once.
        """
        all_solves = {solve.key: solve for goal in goals for solve in goal.solves()}
        all_units = {unit.key: unit for goal in goals for unit in goal.units()}
        all_others = {other.key: other for goal in goals for other in goal.others}
        keys = (*all_solves, *all_units, *all_others)
        missing = {key for key in keys if self.workspace.get(key) is None}
        solves = [solve for key, solve in all_solves.items() if key in missing]
        units = [unit for key, unit in all_units.items() if key in missing]
        others = [other for key, other in all_others.items() if key in missing]
        waiting, is_short = _Waiting(goals, missing), _is_short([*solves, *others], units)

        for solve, outcome in self._pool.run(solves, is_short):
            self._take(solve, outcome, "solving", waiting)
        yield waiting.take_over()

        work: Iterable[Any] = itertools.chain(self._tasks(units, waiting), others)
        for task, outcome in self._pool.run(work, is_short):
            if not isinstance(task, Task):
                self._take(task, outcome, "simulating", waiting)
            elif isinstance(outcome, Done):
                self._stopwatch.seconds["workers: simulating"] += outcome.seconds
                self._note_files(task, outcome.result.values())  # first, so none goes unwatched
                self._keep(outcome.result, waiting)
            else:
                self._keep({unit.key: outcome for unit in task.units}, waiting)
            yield waiting.take_over()

    def _take(
        self, unit: Computation, outcome: Done | Failure, doing: str, waiting: _Waiting[T]
    ) -> None:
        if isinstance(outcome, Done):
            self._stopwatch.seconds[f"workers: {doing}"] += outcome.seconds
        self._keep({unit.key: outcome.result if isinstance(outcome, Done) else outcome}, waiting)

    def _tasks(self, units: Sequence[Unit], waiting: _Waiting[T]) -> Iterator[Task]:
        """The tasks for these units.

        Each is made when taken, since its goals may have failed since.
        """
        for piece in cut(units, self._pool.cores()) if units else ():
            if wanted := [unit for unit in piece if waiting.wants(unit.key)]:
                keys = {unit.simulation.solve.key for unit in wanted if unit.simulation.solve}
                yield Task(wanted, {key: stored_solution(self.workspace, key) for key in keys})

    def _keep(self, outcomes: Mapping[str, Entry | Failure], waiting: _Waiting[T]) -> None:
        for key, outcome in outcomes.items():
            if isinstance(outcome, Entry):
                self.workspace.put(key, outcome)
                self.computed += 1
            waiting.settle(key, outcome if isinstance(outcome, Failure) else None)

    def _note_files(self, task: Task, outcomes: Iterable[Entry | Failure]) -> None:
        """A task that runs a user's code has one simulation, and its last unit lists all files."""
        entries = [outcome for outcome in outcomes if isinstance(outcome, Entry)]
        if entries and (files := entries[-1].facts.get("files")):
            self._versions.note(task.units[0].simulation.version, files)
