"""What is exported of a stored job: its port to C, and its twin in Python to hold that to."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.export.harness import Gauge
from harvestlab.extensions.export.ports import porter_of
from harvestlab.extensions.export.table import LookupTable, SteadinessCheck, require_room
from harvestlab.extensions.node.firmware import FixedInterval
from harvestlab.extensions.node.report.words import node_of
from harvestlab.extensions.node.scenario import NodeScenario
from harvestlab.extensions.node.service import Service
from harvestlab.extensions.traces.ceiling import Offline
from harvestlab.model.observation import CLOCK, Observation, as_seen
from harvestlab.model.scenario import Scenario
from harvestlab.model.settings import Floats
from harvestlab.model.slot import DOWN, LEVEL, REWARD, SPENT, state_in
from harvestlab.schemes.base import sight
from harvestlab.simulation.chunks import Chunk
from harvestlab.simulation.loop import observe
from harvestlab.simulation.players import CompiledPlayer, Player
from harvestlab.simulation.runner import player_for
from harvestlab.simulation.runs import Kept, over_seeds
from harvestlab.simulation.seeding import seeded_for
from harvestlab.simulation.tallies import Earnings, Tally
from harvestlab.sweep.config.schema import ExportConfig
from harvestlab.sweep.store.rebuild import Trust, trained_player
from harvestlab.sweep.store.records import JobRecord
from harvestlab.sweep.store.workspace import Workspace

Figures = dict[str, Floats]  # each seed's, by name
TABLE_BYTES = 2**10, 2**12, 2**14, 2**16, 2**18  # that are tried
RECORDED = 290  # slots
ODD_CHUNK_SLOTS = 307
ASKINGS = 40


class Slot(NamedTuple):
    obs: Observation
    spent: float
    reward: float


def generator_of_c(seed: int) -> np.random.Generator:
    """A generator that draws the same numbers as c/random.c."""
    bits = np.random.SFC64()
    bits.state = {**bits.state, "state": {"state": np.array([seed] * 3 + [1], np.uint64)}}
    bits.random_raw(12)
    return np.random.Generator(bits)


def on_device(
    player: Player,
    learning: bool,
    watcher: Tally | None = None,
    goes_on: bool = False,
) -> Figures:
    """The throughput, and a node's service, in a run that learns in every slot or in none.

    If it `goes_on`, it starts with the charge that the player's last run ended with.
    """
    chunks = player.protocol.chunks(player.scenario, player.needs._replace(batched=False))
    chunks = (chunk._replace(learning=learning) for chunk in chunks)
    if goes_on:
        chunks = (chunk._replace(reset=None) for chunk in chunks)
    service = Service(player) if isinstance(player.scenario, NodeScenario) else None
    return player.play(chunks, Earnings(player), *filter(None, [service, watcher]))


def require_exportable(scheme: Any, scenario: Scenario, config: ExportConfig) -> None:
    """Refuse what cannot be exported, as far as that shows before the job has run."""
    if scenario.world.traffic_states:
        raise InputError(
            "task=export cannot take traffic, since the C interface has no state for it"
        )
    if scenario.misleads:
        raise InputError(
            "task=export checks its C in a world that is seen as it is and never changes: drop "
            "the keys of shift, env.gain_error_db and env.battery_error"
        )
    if isinstance(scheme, Offline):
        raise InputError("scheme=offline plans with the whole future known, and has no policy")
    if isinstance(scenario, NodeScenario) and (slot := scenario.arrival.slot_seconds or 1) != round(
        slot
    ):
        raise InputError(f"node.slot is {slot:g} s, but firmware counts whole seconds")
    if porter_of(scheme):
        return
    if config.start == "fresh":
        raise InputError("export.start=fresh: this scheme becomes a table, which cannot learn")
    require_room(scenario, sight(scheme), config.bytes or TABLE_BYTES[0])


class _Recorder(Tally):
    """Adds to `slots` until it has enough. A table's policy is asked whether it has changed."""

    def __init__(
        self, scenario: Scenario, slots: list[Slot], probe: SteadinessCheck | None
    ) -> None:
        self._scenario = scenario
        self._slots = slots
        self._probe = probe
        self._askings = 0

    def _hours(self, chunk: Chunk) -> Floats:
        """A node tells the time to `hl_readings`, even if its scheme has no clock."""
        if not isinstance(self._scenario, NodeScenario):
            return np.zeros(chunk.paths.slots)
        return self._scenario.arrival.hours(chunk.first, chunk.paths.slots)

    def add(self, chunk: Chunk, series: Floats) -> None:
        rows = series[0]
        is_wanted = series[0, DOWN] == 0
        if not self._slots:  # nights and an empty battery would test little
            is_wanted[: np.argmax(chunk.paths.arrivals[0, :-2] * rows[LEVEL] > 0)] = False
        clock = self._hours(chunk) if chunk.clock is None else chunk.clock
        for t in np.flatnonzero(is_wanted)[: RECORDED - len(self._slots)].tolist():
            obs = observe(chunk.paths, clock, 0, t, state_in(rows[:, t]))
            self._slots.append(Slot(obs, rows[SPENT, t], rows[REWARD, t]))
        if self._probe and self._askings < ASKINGS:
            self._probe.ask_again()
            self._askings += 1

    def kept(self) -> Kept:
        return {}


class Subject:
    """The first seed's policy."""

    def __init__(
        self, workspace: Workspace, job: JobRecord, config: ExportConfig, roots: Sequence[Path]
    ) -> None:
        self.job = job
        self.config = config
        self.seed = job.seeds[0]
        self.node = node_of(job) if "node" in job.targets else None
        self._trained = player = trained_player(workspace, job, self.seed, Trust(roots))
        self.protocol = player.protocol
        self.scenario = player.played_in
        self.sees = player.needs.sees
        self.table: LookupTable | None = None
        self.sleeps_through = getattr(player.scheme, "sleeps_through", False)
        porter = porter_of(player.scheme)
        if porter:
            self.port = porter(self._twin(self.seed).snapshot()[0])
        else:
            with seeded_for(player.scheme, self.seed):
                self._probe = SteadinessCheck(player)
            self._sizes = iter([config.bytes] if config.bytes else TABLE_BYTES)
            self.enlarge()

    def enlarge(self) -> bool:
        """Take the next size of table, if there is one."""
        size = next(self._sizes, None)
        if size:
            with seeded_for(self._trained.scheme, self.seed):
                self.table = LookupTable.of(self._trained, size)
            self.port = self.table.port()
        return size is not None

    @property
    def seeds(self) -> Sequence[int]:
        """The seeds on which the export is checked.

        Another seed's policy would make another table.
        """
        return self.job.seeds[:1] if self.table and not self.job.policy else self.job.seeds

    @property
    def follows_the_day(self) -> bool:
        """A timer sees the clock only to know how long a slot is."""
        return CLOCK in self.sees and not isinstance(self._trained.scheme, FixedInterval)

    @property
    def gauge(self) -> Gauge | None:
        return None if self.node is None else Gauge(*self.node.voltages() or ())

    def _twin(self, seed: int) -> Player:
        trained = self._trained
        if self.table and seed == self.seed:
            return trained
        player = player_for(trained.scheme, self.scenario, trained.protocol, [seed])
        if not self.table and self.config.start == "trained":
            player.restore(trained.snapshot()[0])
        player.rngs = [generator_of_c(seed)]
        return player

    @cached_property
    def in_python(self) -> tuple[Figures, list[Slot]]:
        """Each seed's figures in Python, and some of the first seed's slots."""
        runs = []
        slots = list[Slot]()
        for seed in self.seeds:
            twin = self._twin(seed)
            if self.table:  # so that its policy is asked at odd moments
                twin.needs = twin.needs._replace(chunk_slots=ODD_CHUNK_SLOTS)
            probe = self._probe if twin is self._trained else None
            recorder = _Recorder(self.scenario, slots, probe)
            learning = not self.table
            with seeded_for(twin.scheme, seed):
                runs.append(on_device(twin, learning, recorder))
        if len(slots) < 2:
            raise InputError("too few slots are scored with the node up, to check an export on")
        return over_seeds(runs), slots

    def expected(self, slots: Sequence[Slot]) -> list[float]:
        """The actions from the exported start, if these slots came first."""
        if self.table:
            return [self.table.action(slot.obs) for slot in slots]
        twin = self._twin(self.seed)
        assert isinstance(twin, CompiledPlayer)
        seen = [as_seen(slot.obs, twin.needs.sees) for slot in slots]
        found = []
        for obs, after, slot in zip(seen, [*seen[1:], seen[-1]], slots, strict=True):
            found.append(twin.functions.act(twin.state, twin.rngs[0], obs, True))
            twin.functions.learn(twin.state, twin.rngs[0], obs, slot.spent, slot.reward, after)
        return found
