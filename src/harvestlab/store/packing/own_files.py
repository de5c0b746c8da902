"""The user's files behind some jobs: code, configs, what the code reads, and logs."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from harvestlab.config.building.inputs import is_pattern, named_files
from harvestlab.config.building.targets import Target
from harvestlab.config.composing.catalogue import Catalogue
from harvestlab.config.schema import CHOSEN, OPEN_GROUPS
from harvestlab.errors import InputError
from harvestlab.hashing import digest, file_digest
from harvestlab.store.packing.private import OWN
from harvestlab.store.records import JobRecord
from harvestlab.store.workspace import Workspace
from harvestlab.traces.container import paths_of

LOST = "add the --config-dir that holds it"


class OwnFiles:
    """Collects them. No code of the user's is run."""

    def __init__(self, workspace: Workspace, catalogue: Catalogue, with_traces: bool) -> None:
        self._workspace, self._catalogue, self._with_traces = workspace, catalogue, with_traces
        self.sources: dict[str, Path] = {}  # by their places in the pack
        self.moved: dict[str, str] = {}  # a path as a setting gives it, and as it will
        self.left_out: dict[str, str] = {}  # the logs that are not packed: their places and hashes

    def _add(self, place: str, source: Path) -> None:
        if (other := self.sources.setdefault(place, source.resolve())) != source.resolve():
            raise InputError(f"{other} and {source} would both be {place} in the pack: rename one")

    def _among_configs(self, path: Path) -> str | None:
        for folder in self._catalogue.user_dirs:
            if path.resolve().is_relative_to(folder):
                return f"{OWN}/{path.resolve().relative_to(folder).as_posix()}"
        return None

    def add_configs(self) -> None:
        """All options, since one may build on another."""
        for folder in self._catalogue.user_dirs:
            for group in (*CHOSEN, "sweeps"):
                for path in sorted(folder.glob(f"{group}/**/*.yaml")):
                    self._add(f"{OWN}/{path.relative_to(folder).as_posix()}", path)

    def _place_of(self, given: str) -> str:
        """Where a file that a setting names will be. Namesakes get a folder each."""
        place = f"data/{Path(given).name}"
        if self.moved.get(given, place) != place or place in {
            v for k, v in self.moved.items() if k != given
        }:
            place = f"data/{digest(given)[:6]}/{Path(given).name}"
        return self.moved.setdefault(given, place)

    def add_named(self, paths: Iterable[str]) -> None:
        for given in paths:
            self._add(self._place_of(given), Path(given))

    def _add_code(self, job: JobRecord, group: str) -> None:
        node = {"_target_": job.targets[group], **job.settings(group)}
        try:
            target = Target.of(group, node, self._catalogue.code_roots())
        except InputError as error:
            raise InputError(f"{error}: {LOST}") from None
        if group == "scheme" and job.user_code != target.user_digest():
            raise InputError(f"{target.path} has changed since it was run: run it again")
        for name, module in (target.code.modules if target.code else {}).items():
            by_name = name.replace(".", "/") + ("/__init__.py" if module.is_package else ".py")
            if (path := Path(module.path)).is_file():
                self._add(self._among_configs(path) or f"{OWN}/{by_name}", path)
        self.add_named(named_files(target.settings) if target.code else ())

    def _read_by(self, job: JobRecord) -> Iterator[Path]:
        for entry in filter(None, map(self._workspace.get, job.units[:1])):
            yield from (Path(name) for name in entry.facts.get("files", {}) if not is_pattern(name))

    def _add_log(self, job: JobRecord) -> None:
        given, recorded = job.params["arrival.path"], job.account.get("sha256", "")
        place = self._place_of(given)
        if not self._with_traces:
            self.left_out[place] = recorded
            return
        paths = paths_of(given)
        hashes = [file_digest(path) for path in paths if path.is_file()]
        if recorded not in (*hashes[:1], digest(hashes)):
            raise InputError(f"arrival.path={given} is gone, or has changed since it was run")
        whole = Path(given).expanduser()
        for path in paths:
            inside = Path(place) / path.name if whole.is_dir() else Path(place).with_name(path.name)
            self._add(inside.as_posix(), path)

    def add_jobs(self, jobs: Sequence[JobRecord]) -> None:
        for job in jobs:
            for group in OPEN_GROUPS:
                if not job.targets[group].startswith("harvestlab."):
                    self._add_code(job, group)
            for path in self._read_by(job) if job.user_code else ():
                if path.is_file() and path.resolve() not in self.sources.values():
                    nearby = Path(os.path.relpath(path))  # as code that opens it by name finds it
                    outside = f"data/{path.name}" if ".." in nearby.parts else nearby.as_posix()
                    self._add(self._among_configs(path) or outside, path)
        logs = (job for job in jobs if job.trace and job.params.get("arrival.path"))
        for job in {job.params["arrival.path"]: job for job in logs}.values():
            if job.params["arrival"] != "solar":  # that is a library's file
                self._add_log(job)
