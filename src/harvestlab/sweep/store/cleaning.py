"""What a workspace can do without, and the locks that make it safe to remove."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import Timeout

from harvestlab.sweep.store.outputs import Outputs
from harvestlab.sweep.store.records import CommandRecord
from harvestlab.sweep.store.workspace import Workspace

UNIT, HALF_WRITTEN = "[0-9a-f]" * 24 + ".npz", "." + "[0-9a-f]" * 32 + ".partial"  # our names
ABANDONED_AFTER = 3600  # seconds, for a half-written file


@contextmanager
def running(workspace: Workspace, command: CommandRecord) -> Iterator[None]:
    """Save a command, and show that it runs. That waits for any cleaning to end."""
    lock = workspace.lock(command.name)
    try:
        with workspace.lock("clean"):
            lock.acquire()
            command.save(workspace)
        yield
    finally:
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)


def is_running(workspace: Workspace, name: str) -> bool:
    lock = workspace.lock(name)
    if not Path(lock.lock_file).exists():
        return False
    try:
        with lock.acquire(blocking=False):
            return False
    except Timeout:
        return True


@dataclass(frozen=True)
class Surplus:
    what: str
    paths: list[Path]
    size: int  # bytes

    @classmethod
    def of(cls, what: str, paths: Iterable[Path]) -> "Surplus":
        found = list(paths)
        size = 0
        for file in found:
            with suppress(FileNotFoundError):
                size += file.stat().st_size if file.is_file() else 0
        return cls(what, found, size)

    def remove(self) -> None:
        for path in self.paths:
            if path.is_dir():
                path.rmdir()
            else:
                path.unlink(missing_ok=True)


def keys_of(command: CommandRecord) -> set[str]:
    """The entries of the store that a command refers to."""
    keys: list[str | None] = []
    for job in command.jobs:
        keys += [*job.units, *job.reference_units, *job.ceiling_units, *job.optima.values()]
        keys += [job.policy, job.trace, job.timeline]
    for own in command.maps:
        keys += [own.purchase, *(key for pair in own.units for key in pair)]
    return set(filter(None, keys))


def _is_abandoned(path: Path) -> bool:
    with suppress(FileNotFoundError):
        return time.time() - path.stat().st_mtime > ABANDONED_AFTER
    return False


def _report_in(outputs: Outputs) -> list[Path]:
    """The page, figures and tables that we wrote there. The CSV files beside them stay."""
    names = [name for name in outputs.report_files() if "/" in name or name == "report.html"]
    return [outputs.folder / name for name in outputs.ours(names)]


def surplus(workspace: Workspace) -> tuple[list[Surplus], str | None]:
    """What can be removed from a workspace, and why units were not looked at, if so.

    Hold the lock "clean" until it is removed.
    """
    root = workspace.root
    reports = list[Path]()
    never_started = list[Path]()
    doubt = None
    used: set[str] = set()
    for folder in sorted(root.glob("commands/*/")):
        if is_running(workspace, folder.name):
            doubt = "a command is running"
        elif not (folder / "command.json").exists():  # as on a full disk; it refers to no unit
            never_started += [] if any(folder.iterdir()) else [folder]
        elif (command := CommandRecord.load(folder)) is None:
            doubt = f"{folder} cannot be read"
        else:
            used |= keys_of(command)
            if not any(folder.glob("untracked-*")):  # else MLflow is still owed its report
                reports += _report_in(Outputs(workspace, folder))
    units = [] if doubt else [p for p in root.glob(f"store/*/{UNIT}") if p.stem not in used]
    places = ("", "store/*/", "commands/*/", "commands/*/*/", "studies/", "versions/")
    halves = (path for place in places for path in root.glob(place + HALF_WRITTEN))
    return [
        Surplus.of("commands' reports, which task=report command=NAME writes again", reports),
        Surplus.of("units that no job refers to, such as those of tuning trials", units),
        Surplus.of(
            "files that were left half written", [*filter(_is_abandoned, halves), *never_started]
        ),
    ], doubt
