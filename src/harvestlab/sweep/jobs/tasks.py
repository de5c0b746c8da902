"""How units are cut into tasks, and how a worker computes one. The cut changes no result."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from harvestlab.optimum.bellman import Solution
from harvestlab.simulation.runner import simulate
from harvestlab.simulation.runs import Entry
from harvestlab.simulation.shared_state import SharedState
from harvestlab.sweep.cluster.worker import Failure, failure_of
from harvestlab.sweep.jobs.units import Computation, Solve, Unit
from harvestlab.sweep.own_code.inputs import watching
from harvestlab.sweep.store.records import grouped
from harvestlab.sweep.store.workspace import Parcel
from harvestlab.timing import Span

SIMULATIONS_TOGETHER = 12  # they all end at about the same time, so more would hide progress
BUNDLED = 8  # computations in a task; sending one alone costs half as much as computing it
# By a user's code. A module is imported once, but what it reads then counts for every later unit.
_files_read: dict[str, dict[str, str | None]] = {}


@dataclass(frozen=True)
class Task:
    """Units that go to a worker together: seeds of one family, or other computations."""

    units: Sequence[Any]
    solutions: Mapping[str, Solution | None] = field(default_factory=dict)  # to replay, by key

    def compute(self) -> dict[str, Parcel | Failure]:
        first = self.units[0]
        if isinstance(first, Unit) and first.simulation.sharing.is_batch:
            return self._outcomes(self.units)
        return {unit.key: self._outcomes([unit])[unit.key] for unit in self.units}

    def _outcomes(self, batch: Sequence[Any]) -> dict[str, Parcel | Failure]:
        """A batch that fails is halved, until each failure is one unit's own."""
        start = time.time()
        try:
            entries = self.entries(batch) if isinstance(batch[0], Unit) else [batch[0].compute()]
        except (Exception, SystemExit) as error:
            if len(batch) == 1:
                return {batch[0].key: failure_of(error)}
        else:
            span = {"span": Span(start, time.time() - start)}
            return {
                unit.key: Parcel.of(unit.key, Entry(facts | span, arrays))
                for unit, (facts, arrays) in zip(batch, entries, strict=True)
            }
        half = len(batch) // 2
        return self._outcomes(batch[:half]) | self._outcomes(batch[half:])

    def entries(self, batch: Sequence[Unit]) -> list[Entry]:
        target = batch[0].simulation.target
        code = target.user_code
        if code is None:
            return self._played(batch)
        files = _files_read.setdefault(code.digest, {})
        hashed = [module.path for module in code.modules.values()]
        with watching(files, hashed, target.settings), SharedState(target.maker()).copied():
            entries = self._played(batch)
        for entry in entries:
            entry.facts["files"] = {path: found for path, found in files.items() if found}
        return entries

    def _played(self, batch: Sequence[Unit]) -> list[Entry]:
        first = batch[0].simulation
        schemes = [unit.simulation.scheme(unit.seed) for unit in batch]
        scheme = schemes[0].joined(schemes) if len(batch) > 1 else schemes[0]
        solution = self.solutions[first.solve.key] if first.solve else None
        seeds = [unit.seed for unit in batch]
        return simulate(scheme, first.scenario, first.protocol, seeds, solution)


def bundles(computations: Sequence[Computation], cores: int) -> list[Task]:
    size = min(max(len(computations) // cores, 1), BUNDLED)
    return [Task(computations[i : i + size]) for i in range(0, len(computations), size)]


def optima_of(units: Sequence[Unit]) -> dict[str, Solve]:
    """The optima that these units replay, by key."""
    return {solve.key: solve for unit in units if (solve := unit.simulation.solve)}


def _groups(units: Sequence[Unit]) -> Iterator[list[Unit]]:
    """A few simulations of one family, ordered by seed so that neighbours share their paths."""
    simulations = grouped(units, lambda unit: unit.simulation.stem)
    groups = []  # in the order of their jobs, so that those end one after another
    filling: dict[str, list[list[Unit]]] = {}  # by family
    for own in simulations.values():
        family = own[0].simulation.sharing.family
        if family not in filling or len(filling[family]) == SIMULATIONS_TOGETHER:
            filling[family] = []
            groups.append(filling[family])
        filling[family].append(own)
    for group in groups:
        yield sorted((unit for own in group for unit in own), key=lambda unit: unit.seed)


def cut(units: Sequence[Unit], cores: int) -> Iterator[list[Unit]]:
    """Pieces as large as they may be, while every core still gets one.

    Batches take longest, and then a shipped scheme's units that go alone. They go first, and so
    leave no worker alone with one at the end. A user's scheme may hang, so it gets no such turn.
    """

    def order(group: Sequence[Unit]) -> tuple[bool, bool]:
        sharing = group[0].simulation.sharing
        target = group[0].simulation.target
        is_slow = sharing.is_batch or (sharing.most == 1 and target.user_code is None)
        return not sharing.is_batch, not is_slow

    counts = Counter(unit.simulation.sharing.is_batch for unit in units)
    for group in sorted(_groups(units), key=order):
        share = math.ceil(counts[group[0].simulation.sharing.is_batch] / cores)
        most = min(share, *(unit.simulation.sharing.most for unit in group))
        pieces = math.ceil(len(group) / most)
        for piece in range(pieces):
            yield group[piece * len(group) // pieces : (piece + 1) * len(group) // pieces]


def one_of_each_first(pieces: Sequence[list[Unit]]) -> tuple[list[list[Unit]], list[list[Unit]]]:
    """The first piece of each shipped scheme that needs no optimum, and all the other pieces.

    Workers that start on different schemes compile different code, and then share it through the
    cache. Workers that start on the same scheme would each compile all of it.
    """
    leading: dict[str, list[Unit]] = {}
    following = []
    for piece in pieces:
        target = piece[0].simulation.target
        if target.user_code or target.path in leading or optima_of(piece):
            following.append(piece)
        else:
            leading[target.path] = piece
    return list(leading.values()), following
