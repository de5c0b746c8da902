"""Computes whatever the store lacks. Resuming and caching are this one mechanism."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from harvestlab.redaction import without_secrets
from harvestlab.sweep.cluster.pool import Pool
from harvestlab.sweep.cluster.worker import Failure
from harvestlab.sweep.jobs.tasks import Task, bundles, cut, one_of_each_first, optima_of
from harvestlab.sweep.jobs.units import Computation, Simulation, Solve, Unit
from harvestlab.sweep.store.versions import Versions
from harvestlab.sweep.store.workspace import Parcel, Workspace
from harvestlab.timing import Stopwatch

T = TypeVar("T")
# Work within all three is probably done before Ray would have started.
SHORT_SOLVES = 4
SHORT_UNITS = 80
SHORT_SLOTS = 10_000_000


@dataclass(frozen=True)
class Goal(Generic[T]):
    """Work that someone waits for."""

    owner: T
    simulations: Sequence[Simulation]
    others: Iterable[Computation] = ()  # such as the optima that are reported and not replayed

    def units(self) -> dict[str, Unit | Computation]:
        replayed = filter(None, (simulation.solve for simulation in self.simulations))
        seeds = (unit for simulation in self.simulations for unit in simulation.units)
        units: list[Unit | Computation] = [*self.others, *replayed, *seeds]
        return {unit.key: unit for unit in units}


def _is_short(solves: Collection[Computation], units: Collection[Unit]) -> bool:
    """Whether the work is short enough to do in the driver.

    A user's code never is, since it could take the driver down with it.
    """
    if len(solves) > SHORT_SOLVES or len(units) > SHORT_UNITS:
        return False
    simulations = [unit.simulation for unit in units]
    if any(s.target.user_code or s.sharing.is_batch for s in simulations):
        return False
    return sum(s.protocol.slots(s.scenario) for s in simulations) <= SHORT_SLOTS


class _Waiting(Generic[T]):
    """Which goals wait for which keys. A goal is over when it lacks none, or one has failed."""

    def __init__(self, goals: Sequence[Goal[T]], missing: set[str]) -> None:
        self._goals = goals
        self._lacking = dict[int, set[str]]()
        self._waiters: dict[str, list[int]] = defaultdict(list)
        self.unsettled = set(missing)
        self.over: list[tuple[T, Failure | None]] = []
        for index, goal in enumerate(goals):
            lacking = missing.intersection(goal.units())
            if lacking:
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
        over = self.over
        self.over = []
        return over


class Executor:
    def __init__(
        self,
        workspace: Workspace,
        versions: Versions,
        pool: Pool,
        stopwatch: Stopwatch,
        secrets: Collection[str] = (),
        on_progress: Callable[[Collection[str]], None] = lambda keys: None,
    ) -> None:
        """`secrets` are taken out of what a failure says.

        `on_progress` is told the keys of units as they begin, and again once they are stored.
        """
        self._on_progress = on_progress
        self.workspace = workspace
        self._versions = versions
        self._secrets = secrets
        self._pool = pool
        self._stopwatch = stopwatch
        self.computed = 0  # units

    def reach(self, goals: Sequence[Goal[T]]) -> Iterator[tuple[T, Failure | None]]:
        """Compute the goals' units. A shared one is computed once.

        Yield each owner once all its units are stored, or one failed.
        """
        wanted = {key: unit for goal in goals for key, unit in goal.units().items()}
        missing = {key: unit for key, unit in wanted.items() if not self.workspace.has(key)}
        waiting = _Waiting(goals, set(missing))
        yield from waiting.take_over()
        if not missing:
            return  # asking a cluster for its cores would connect to it
        units = [unit for unit in missing.values() if isinstance(unit, Unit)]
        others = [unit for unit in missing.values() if not isinstance(unit, Unit)]
        tasks = self._tasks(units, others, waiting)
        for task, outcome in self._pool.run(tasks, _is_short(others, units), self._began):
            if isinstance(outcome, Failure):
                self._keep({unit.key: outcome for unit in task.units}, waiting)
            else:
                doing = "solving" if isinstance(task.units[0], Solve) else "simulating"
                self._stopwatch.seconds[f"workers: {doing}"] += outcome.seconds
                self._note_files(task, outcome.result)  # first, so that no file goes unwatched
                self._keep(outcome.result, waiting)
            yield from waiting.take_over()

    def _tasks(
        self, units: Sequence[Unit], others: Sequence[Computation], waiting: _Waiting[T]
    ) -> Iterator[Task | None]:
        """The tasks in their order, with None while the next one waits for an optimum.

        Each is made when it is taken, since its goals may have failed in the meantime. What is no
        optimum and no seed fills the cores while the last simulations end.
        """
        cores = self._pool.cores()
        solves = [Task([other]) for other in others if isinstance(other, Solve)]
        leading, following = one_of_each_first(list(cut(units, cores)))
        for first, pieces in ((solves[:1], leading), (solves[1:], following)):
            yield from first
            for piece in pieces:
                yield from self._task(piece, waiting)
        yield from bundles([other for other in others if not isinstance(other, Solve)], cores)

    def _task(self, piece: Sequence[Unit], waiting: _Waiting[T]) -> Iterator[Task | None]:
        while waiting.unsettled.intersection(optima_of(piece)):
            yield None
        wanted = [unit for unit in piece if waiting.wants(unit.key)]
        if wanted:
            optima = optima_of(wanted).items()
            yield Task(wanted, {key: solve.stored(self.workspace) for key, solve in optima})

    def _keep(self, outcomes: Mapping[str, Parcel | Failure], waiting: _Waiting[T]) -> None:
        for key, outcome in outcomes.items():
            if isinstance(outcome, Parcel):
                self.workspace.put_parcel(key, outcome)
                self.computed += 1
                waiting.settle(key, None)
            else:
                message = without_secrets(outcome.message, self._secrets)
                details = without_secrets(outcome.details, self._secrets)
                waiting.settle(key, outcome._replace(message=message, details=details))
        self._on_progress(outcomes.keys())

    def _began(self, task: Task) -> None:
        self._on_progress([unit.key for unit in task.units])

    def _note_files(self, task: Task, outcomes: Mapping[str, Parcel | Failure]) -> None:
        """A task that runs a user's code has one simulation, and its last unit lists all files."""
        parcels = [outcome for outcome in outcomes.values() if isinstance(outcome, Parcel)]
        if parcels and (files := parcels[-1].opened().facts.get("files")):
            self._versions.note(task.units[0].simulation.version, files)
