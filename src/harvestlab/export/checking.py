"""Compiles exported files, plays them in the simulator, and counts what they cost a small core."""

import math
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from harvestlab.errors import HarvestlabError, InfeasibleActionError
from harvestlab.export import emulation
from harvestlab.export.compilers import SHIM, BuildError, build, host_compiler
from harvestlab.export.harness import Exchange, InC, Library, Seen, gauge_at
from harvestlab.export.sources import row_of
from harvestlab.export.subject import Subject, throughput_on_device
from harvestlab.model.durations import HOUR
from harvestlab.model.observation import CLOCK
from harvestlab.model.settings import Floats
from harvestlab.simulation.players.choosing import player_for
from harvestlab.simulation.scoring.score import as_scale
from harvestlab.store.results import Result

COLUMNS = (
    *("scheme", "target", "loss_pct", "python_loss_pct", "ram_bytes", "flash_bytes"),
    *("instructions", "worst_instructions", "stack_bytes", "reference", "seeds"),
)
NOTICEABLE = 0.1  # points of loss
EXTRA = "pip install '.[export]' in the checkout, or pip install ziglang unicorn pyelftools"


class CheckError(HarvestlabError):
    """The exported C is wrong."""


@dataclass
class Checked:
    rows: list[dict[str, Any]]  # one for each target, by `COLUMNS`
    warnings: list[str] = field(default_factory=list)


def _require_passed(code: int, where: str) -> None:
    if code:
        raise CheckError(
            f"the exported self-test fails on {where}, with {code}: nothing is written"
        )


def _in_c(subject: Subject, library: Library, seed: int) -> float:
    sees = {*subject.sees, *[CLOCK] * bool(subject.node)}
    scheme = InC(library, subject.gauge, seed, sees)
    player = player_for(scheme, subject.scenario, subject.protocol.training, [seed])
    try:
        return throughput_on_device(player, subject.protocol, learning=True)
    except InfeasibleActionError as error:
        raise CheckError(f"the exported C fails at {error}; nothing is written") from None


def _exchanges(subject: Subject) -> list[Exchange]:
    slots, found = subject.in_python[1], []
    hours = np.unwrap([slot.obs.time_of_day for slot in slots], period=24) + 24
    for (slot, after), hour in zip(pairwise(slots), hours, strict=False):
        share = slot.obs.battery / subject.scenario.battery.capacity
        gauge = gauge_at(share, *subject.gauge) if subject.gauge else 0.0
        seen = Seen(*row_of(slot.obs)), Seen(*row_of(after.obs))
        found.append(Exchange(*seen, slot.spent, slot.reward, 0, gauge, round(HOUR * hour) % 2**32))
    return found


def _loss(throughputs: Floats, result: Result) -> float:
    best = float(result.reference.throughputs[: len(throughputs)].mean())
    return float(100 * (best - throughputs.mean()) / as_scale(best))


def _excess(subject: Subject, row: Mapping[str, Any]) -> list[str]:
    if not (excess := row["loss_pct"] - row["python_loss_pct"]) > NOTICEABLE:
        return []
    cause = ". A table blurs a policy's steps: raise export.bytes, or export dp_learn_light"
    return [f"the C loses {excess:.2f} points more than Python{cause * bool(subject.table)}"]


def _on_host(folder: Path, compiler: Sequence[str]) -> Library:
    selftest = build(compiler, ["-O2", folder / "selftest.c", "-lm"], folder / "selftest")
    _require_passed(subprocess.run([selftest]).returncode, "this machine")
    return Library(build(compiler, ["-O2", "-shared", "-fPIC", SHIM, "-lm"], folder / "policy.so"))


def check(subject: Subject, files: Mapping[str, str], result: Result) -> Checked:
    row: dict[str, Any] = dict.fromkeys(COLUMNS, math.nan)
    row |= {
        "scheme": subject.job.params["scheme"],
        "target": "unchecked",
        "python_loss_pct": _loss(subject.in_python[0], result),
        "reference": result.job.reference,
        "seeds": len(subject.seeds),
    }
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text, "utf-8")
        try:
            if (compiler := host_compiler()) is None:
                raise BuildError(f"there is no C compiler. Set CC, or run {EXTRA}")
            library = _on_host(folder, compiler)
        except (BuildError, OSError) as error:
            return Checked([row], [f"the files are unchecked: {error}"])
        in_c = np.array([_in_c(subject, library, seed) for seed in subject.seeds])
        row |= {"target": "host", "loss_pct": _loss(in_c, result), "ram_bytes": library.state_bytes}
        if not emulation.can_emulate():
            uncounted = f"flash and instructions are not counted: run {EXTRA}"
            return Checked([row], [*_excess(subject, row), uncounted])
        rows = []
        for core in emulation.CORES:
            _require_passed(emulation.selftest_on(folder, core), f"an emulated {core}")
            cost = emulation.cost_on(folder, core, _exchanges(subject), library.state_bytes)
            rows.append({**row, "target": core, **cost._asdict()})
        return Checked(rows, _excess(subject, row))
