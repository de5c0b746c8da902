"""Compiles exported files, plays them in the simulator, and counts what they cost a small core."""

import math
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from harvestlab.errors import InputError
from harvestlab.extensions.export import emulation
from harvestlab.extensions.export.board import (
    SERVICE,
    TENTH_YEAR,
    CheckError,
    played,
    service_of,
    survives,
    under_faults,
)
from harvestlab.extensions.export.emulation import SHIM, BuildError, build, host_compiler
from harvestlab.extensions.export.harness import Exchange, Library, Seen, gauge_at
from harvestlab.extensions.export.sources import CASES, TOLERANCE, file_name, row_of, with_prefix
from harvestlab.extensions.export.subject import Subject
from harvestlab.extensions.node.service_target import Served, target_in
from harvestlab.model.durations import HOUR
from harvestlab.model.settings import Floats
from harvestlab.simulation.runs import over_seeds
from harvestlab.simulation.statistics import as_scale
from harvestlab.sweep.store.results import Result

COLUMNS = (
    *("scheme", "target", "loss_pct", "python_loss_pct", "ram_bytes", "flash_bytes"),
    *("instructions", "worst_instructions", "stack_bytes", "reference", "seeds"),
)
NODE_COLUMNS = (*SERVICE, *(f"python_{name}" for name in SERVICE))
NOTICEABLE = 0.1  # points of loss
NEAR_THE_REPORT = 0.5  # points of the share on time
MOST_EXCESS = 1.0  # points of loss
EXTRA = "pip install -e '.[export]' in the checkout, or pip install ziglang unicorn pyelftools"


@dataclass
class Checked:
    rows: list[dict[str, Any]]  # one for each target, by `COLUMNS`
    warnings: list[str] = field(default_factory=list)
    faults: list[dict[str, Any]] = field(default_factory=list)  # a node's, by `board.COLUMNS`
    survives: bool = False  # on an ideal board


def _require_passed(code: int, where: str) -> None:
    if code:
        raise CheckError(
            f"the exported self-test fails on {where}, with {code}: nothing is written"
        )


def _exchanges(subject: Subject) -> list[Exchange]:
    slots = subject.in_python[1]
    found = []
    hours = np.unwrap([slot.obs.time_of_day for slot in slots], period=24) + 24
    for (slot, after), hour in zip(pairwise(slots), hours, strict=False):
        share = slot.obs.battery / subject.scenario.battery.capacity
        gauge = gauge_at(share, *subject.gauge) if subject.gauge else 0.0
        seen = Seen(*row_of(slot.obs)), Seen(*row_of(after.obs))
        found.append(Exchange(*seen, slot.spent, slot.reward, 0, gauge, round(HOUR * hour) % 2**32))
    return found


def _loss(throughputs: Floats, result: Result) -> float:
    best = float(result.reference["throughput"][: len(throughputs)].mean())
    return float(100 * (best - throughputs.mean()) / as_scale(best))


def _excess(row: Mapping[str, float]) -> float:
    return row["loss_pct"] - row["python_loss_pct"]


def _require_promises(subject: Subject, checked: Checked, result: Result) -> None:
    """Refuse C that earns or serves clearly less than Python and the report say."""
    (row,) = checked.rows
    fault = None
    if _excess(row) > MOST_EXCESS:
        fault = f"loses {_excess(row):.2f} points more than its Python"
    elif subject.node:
        promised = float(Served.of(result.own).on_time_pct[: len(subject.seeds)].mean())
        tenth = next(each for each in checked.faults if each["fault"] == TENTH_YEAR)
        has_fallen = min(row["on_time_pct"], tenth["on_time_pct"]) < promised - NEAR_THE_REPORT
        was_met = target_in(subject.job).is_met(Served.of(result.own)).all()
        if has_fallen or (was_met and not (checked.survives and tenth["survives"])):
            fault = (
                f"serves worse than its report, which has it {promised:.1f}% on time. It is "
                f"{row['on_time_pct']:.1f}%, and {tenth['on_time_pct']:.1f}% in its tenth year, "
                f"with silences of {max(r['longest_silence_h'] for r in (row, tenth)):.3g} h"
            )
    if fault:
        cure = "scheme=reserve" if subject.node else "scheme=dp_learn_light"
        cure += ", or drop export.bytes" * bool(subject.table and subject.config.bytes)
        raise CheckError(f"no firmware is written, since the C {fault}. Export {cure}")


def _selftest_on_host(folder: Path, compiler: Sequence[str], prefix: str) -> None:
    test, policy = (file_name(name, prefix) for name in ("selftest.c", "policy.c"))
    program = build(compiler, ["-O2", folder / test, "-lm"], folder / "selftest", policy)
    _require_passed(subprocess.run([program]).returncode, "this machine")


def _on_host(folder: Path, files: dict[str, str], prefix: str) -> Library:
    """The library has the usual names, and the files are also tested under their own."""
    for file, text in (files | with_prefix(files, prefix)).items():
        (folder / file).write_text(text, "utf-8")
    compiler = host_compiler()
    if compiler is None:
        raise BuildError(f"there is no C compiler. Set CC, or run {EXTRA}")
    _selftest_on_host(folder, compiler, "hl")
    try:
        if prefix != "hl":
            _selftest_on_host(folder, compiler, prefix)
    except BuildError as error:
        raise InputError(f"export.prefix={prefix} clashes with a name in the C ({error})") from None
    return Library(build(compiler, ["-O2", "-shared", "-fPIC", SHIM, "-lm"], folder / "policy.so"))


def _unchecked_row(subject: Subject, result: Result) -> dict[str, Any]:
    python = subject.in_python[0]
    row: dict[str, Any] = dict.fromkeys((*COLUMNS, *NODE_COLUMNS * bool(subject.node)), math.nan)
    if subject.node:
        row |= {f"python_{name}": value for name, value in service_of(python).items()}
    return row | {
        "scheme": subject.job.params["scheme"],
        "target": "unchecked",
        "python_loss_pct": _loss(python["throughput"], result),
        "reference": result.against,
        "seeds": len(subject.seeds),
    }


def _in_closed_loop(subject: Subject, library: Library, result: Result) -> Checked:
    in_c = over_seeds([played(subject, library, seed) for seed in subject.seeds])
    row = _unchecked_row(subject, result) | (service_of(in_c) if subject.node else {})
    row |= {"target": "host", "ram_bytes": library.state_bytes}
    row["loss_pct"] = _loss(in_c["throughput"], result)
    checked = Checked([row])
    if abs(_excess(row)) > NOTICEABLE:
        checked.warnings.append(f"the C's loss differs from Python's by {_excess(row):+.2f} points")
    if subject.node:
        checked.faults = under_faults(subject, library)
        checked.survives = survives(subject, in_c)
        checked.warnings += [
            f"{name} differs from Python's by over 1%"
            for name in SERVICE
            if not math.isclose(row[name], row[f"python_{name}"], rel_tol=0.01)
        ]
    return checked


def _refuse_ties(subject: Subject) -> None:
    """If rounding alone makes Python act otherwise, a failed self-test is no fault of the C."""
    slots = subject.in_python[1][:CASES]
    levels = np.array([slot.obs.battery for slot in slots])
    rounded = [
        slot._replace(obs=slot.obs._replace(battery=level))
        for slot, level in zip(slots, levels * (1 - 2.0**-24), strict=True)
    ]
    changes = np.subtract(subject.expected(slots), subject.expected(rounded))
    if np.any(np.abs(changes) > TOLERANCE * levels):
        raise CheckError(
            "no firmware is written, since this scheme finds several spendings equally good here, "
            "and rounding chooses among them. Export scheme=dp_learn, which becomes a table"
        )


def check(subject: Subject, code: Callable[[], dict[str, str]], result: Result) -> Checked:
    """A table grows until it acts as Python does."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        while True:
            folder = Path(tempfile.mkdtemp(dir=name))  # a library is loaded once for each path
            try:
                library = _on_host(folder, code(), subject.config.prefix)
            except CheckError:
                _refuse_ties(subject)
                raise
            except (BuildError, OSError) as error:
                row = _unchecked_row(subject, result)
                return Checked([row], [f"the files are unchecked: {error}"])
            checked = _in_closed_loop(subject, library, result)
            if not (_excess(checked.rows[0]) > NOTICEABLE and subject.table and subject.enlarge()):
                break
        _require_promises(subject, checked, result)
        if not emulation.can_emulate():
            checked.warnings.append(f"flash and instructions are not counted: run {EXTRA}")
            return checked
        (row,) = checked.rows
        checked.rows = []
        for core in emulation.CORES:
            _require_passed(emulation.selftest_on(folder, core), f"an emulated {core}")
            cost = emulation.cost_on(folder, core, _exchanges(subject), library.state_bytes)
            checked.rows.append({**row, "target": core, **cost._asdict()})
        return checked
