"""Computes whatever the store lacks. Resuming and caching are this one mechanism."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from harvestlab.cluster.pool import Pool
from harvestlab.cluster.worker import Failure
from harvestlab.jobs.tasks import Bundle, Task, bundles, cut, one_of_each_first, optima_of
from harvestlab.jobs.units import Computation, Simulation, Solve, Unit
from harvestlab.redaction import without_secrets
from harvestlab.store.entries import stored_solution
from harvestlab.store.versions import Versions
from harvestlab.store.workspace import Entry, Workspace
from harvestlab.timing import Stopwatch

T = TypeVar("T")
# Work within all three is probably done before Ray would have started.
SHORT_SOLVES, SHORT_UNITS, SHORT_SLOTS = 4, 80, 10_000_000


@dataclass(frozen=True)
class Goal(Generic[T]):
    """Work that someone waits for."""

    owner: T
    simulations: Sequence[Simulation]
    optima: Sequence[Solve] = ()  # those that are reported, beside those that are replayed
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
        self.unsettled = set(missing)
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
        self.unsettled.discard(key)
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
        self,
        workspace: Workspace,
        versions: Versions,
        pool: Pool,
        stopwatch: Stopwatch,
        secrets: Collection[str] = (),
    ) -> None:
        """`secrets` are taken out of what a failure says."""
        self.workspace, self._versions, self._secrets = workspace, versions, secrets
        self._pool, self._stopwatch = pool, stopwatch
        self.computed = 0  # units

    def reach(self, goals: Sequence[Goal[T]]) -> Iterator[tuple[T, Failure | None]]:
        """Compute the goals' units.

        Yield each owner once all its units are stored, or one failed.
        """
        return itertools.chain.from_iterable(self.reach_in_groups(goals))

    def reach_in_groups(self, goals: Sequence[Goal[T]]) -> Iterator[list[tuple[T, Failure | None]]]:
        """Like `reach`, with goals that end at once yielded together.

        Each task that ends gives a group, which may be empty. A shared unit is computed once.
        """
        all_solves = {solve.key: solve for goal in goals for solve in goal.solves()}
        all_units = {unit.key: unit for goal in goals for unit in goal.units()}
        all_others = {other.key: other for goal in goals for other in goal.others}
        keys = (*all_solves, *all_units, *all_others)
        missing = {key for key in keys if not self.workspace.has(key)}
        solves = [solve for key, solve in all_solves.items() if key in missing]
        units = [unit for key, unit in all_units.items() if key in missing]
        others = [other for key, other in all_others.items() if key in missing]
        waiting, is_short = _Waiting(goals, missing), _is_short([*solves, *others], units)

        if waiting.over:
            yield waiting.take_over()

        for task, outcome in self._pool.run(self._tasks(solves, units, others, waiting), is_short):
            if isinstance(outcome, Failure):
                self._keep({unit.key: outcome for unit in task.units}, waiting)
            else:
                doing = "solving" if isinstance(task.units[0], Solve) else "simulating"
                self._stopwatch.seconds[f"workers: {doing}"] += outcome.seconds
                if isinstance(task, Task):  # first, so that no file goes unwatched
                    self._note_files(task, outcome.result.values())
                self._keep(outcome.result, waiting)
            yield waiting.take_over()

    def _tasks(
        self,
        solves: Sequence[Solve],
        units: Sequence[Unit],
        others: Sequence[Computation],
        waiting: _Waiting[T],
    ) -> Iterator[Task | Bundle | None]:
        """The tasks in their order, with None while the next one waits for an optimum.

        Each is made when it is taken, since its goals may have failed in the meantime.
        """
        if not (solves or units or others):
            return  # asking a cluster for its cores would connect to it
        cores = self._pool.cores()
        leading, following = one_of_each_first(list(cut(units, cores)))
        yield from (Bundle([solve]) for solve in solves[:1])
        for piece in leading:
            yield from self._task(piece, waiting)
        yield from (Bundle([solve]) for solve in solves[1:])
        for piece in following:
            yield from self._task(piece, waiting)
        yield from bundles(others, cores)

    def _task(self, piece: Sequence[Unit], waiting: _Waiting[T]) -> Iterator[Task | None]:
        while waiting.unsettled & optima_of(piece):
            yield None
        if wanted := [unit for unit in piece if waiting.wants(unit.key)]:
            yield Task(wanted, {k: stored_solution(self.workspace, k) for k in optima_of(wanted)})

    def _keep(self, outcomes: Mapping[str, Entry | Failure], waiting: _Waiting[T]) -> None:
        for key, outcome in outcomes.items():
            if isinstance(outcome, Entry):
                self.workspace.put(key, outcome)
                self.computed += 1
                waiting.settle(key, None)
            else:
                message = without_secrets(outcome.message, self._secrets)
                details = without_secrets(outcome.details, self._secrets)
                waiting.settle(key, outcome._replace(message=message, details=details))

    def _note_files(self, task: Task, outcomes: Iterable[Entry | Failure]) -> None:
        """A task that runs a user's code has one simulation, and its last unit lists all files."""
        entries = [outcome for outcome in outcomes if isinstance(outcome, Entry)]
        if entries and (files := entries[-1].facts.get("files")):
            self._versions.note(task.units[0].simulation.version, files)
