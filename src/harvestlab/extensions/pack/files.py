"""The user's files behind some commands: which go into a pack, where, and which are missing.

Code and YAML files that the commands used go in. Any other goes in only if the user asks for it.
"""

import glob
import itertools
import os
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from harvestlab.errors import InputError
from harvestlab.extensions.traces.container import content_digest, paths_of
from harvestlab.extensions.traces.selecting import short_names
from harvestlab.hashing import file_digest
from harvestlab.redaction import SECRET_NAME, redact
from harvestlab.sweep.own_code.inputs import is_pattern
from harvestlab.sweep.store.outputs import REPORT_FILE
from harvestlab.sweep.store.records import CommandRecord, JobRecord, Sources
from harvestlab.sweep.store.sources import code_digest, name_among
from harvestlab.sweep.store.workspace import RESERVED, Workspace

OWN, DATA = "own", "data"  # the pack's folders for code and configs, and for files that were moved
# A text that is given to a secret's name: `token = "..."`, `"token": "..."`, `get("TOKEN", "...")`.
SECRET_IN_CODE = re.compile(
    rf"""(?i)(?:{SECRET_NAME}["'\]]*\s*(?::[\w |\[\]]+)?=|{SECRET_NAME}["']\s*:"""
    rf"""|(?:get|getenv|setdefault)\(\s*["']\w*{SECRET_NAME}["']\s*,)\s*[rbu]?(?:"+[^"]|'+[^'])"""
)
EMPTY_TEXT = re.compile(r"""(?<!["'])(""|'')(?!["'])""")


class Needed(NamedTuple):
    """A file that a command read."""

    path: Path
    digest: str


def _absolute(given: str, working_folder: str | Path = ".") -> Path:
    return Path(os.path.abspath(Path(working_folder, Path(given).expanduser())))  # noqa: PTH100


def _is_portable(given: str) -> bool:
    """Whether a path can stay as it is written, from the pack's folder."""
    parts = Path(given).parts
    is_inside = not (Path(given).is_absolute() or given.startswith("~") or ".." in parts)
    is_ours = parts[:1] in [(name,) for name in RESERVED] or REPORT_FILE.fullmatch(given)
    return is_inside and not is_ours and given != "README.md"


def _log_root(job: JobRecord) -> Path:
    """A log's file or folder. For a pattern, the folder in which it begins."""
    path = Path(str(job.log))
    if path.exists():
        return path
    return Path(*itertools.takewhile(lambda part: not glob.has_magic(part), path.parts))


class UsersFiles:
    """Places are paths inside the pack. No code of the user's is run."""

    def __init__(
        self, workspace: Workspace, records: Sequence[CommandRecord], config_dirs: Sequence[Path]
    ) -> None:
        """`config_dirs` are where the files are now, if they have moved."""
        self._workspace = workspace
        self._config_dirs = config_dirs
        self._on_logs = [job for command in records for job in command.jobs if job.log]
        self.code: dict[str, Path] = {}  # this and the next two are by place
        self.others: dict[str, Path] = {}
        self._needed: dict[str, Needed] = {}
        self._logs_left_out: dict[str, str] = {}
        self.places: dict[str, str] = {}  # of the files that schemes read, by their paths

        named = {
            given: _absolute(given, command.sources.working_folder)
            for command in records
            if command.sources
            for given in command.sources.named
            if not _is_portable(given)
        }
        # A text such as "/" names a folder only by chance.
        named = {given: p for given, p in named.items() if len(p.parts) > 2 or not p.is_dir()}
        roots = {*named.values(), *map(_log_root, self._on_logs)}
        names = short_names(set(map(str, roots)))
        self._roots = {root: Path(DATA, names[str(root)]) for root in roots}
        # A path as a setting gives it, and as the pack does.
        self.moved = {given: self._roots[path].as_posix() for given, path in named.items()}
        for job in self._on_logs:
            self.moved[job.params["arrival.path"]] = self.place_of_log(job)
            self._logs_left_out[self.place_of_log(job)] = job.account["sha256"]
        for command in records:
            if command.sources:
                self._add_code(command, command.sources)
                self._add_read(command, command.sources)

    @property
    def missing(self) -> dict[str, str]:
        """The digests of the files that were read and are not packed, by their places."""
        lacking = {p: own.digest for p, own in self._needed.items() if p not in self.contents}
        return dict(sorted((lacking | self._logs_left_out).items()))

    @property
    def lacks_data(self) -> bool:
        return not self._needed.keys() <= self.contents.keys()

    @property
    def contents(self) -> Mapping[str, Path]:
        return ChainMap(self.others, self.code)

    def _under_roots(self, path: Path) -> str | None:
        for root in (path, *path.parents):
            if root in self._roots:
                return (self._roots[root] / path.relative_to(root)).as_posix()
        return None

    def place_of_log(self, job: JobRecord) -> str:
        root = _log_root(job)
        return (self._roots[root] / Path(str(job.log)).relative_to(root)).as_posix()

    def _add(self, files: dict[str, Path], place: str, path: Path) -> None:
        other = self.contents.get(place, path)
        if other != path and other.read_bytes() != path.read_bytes():
            raise InputError(f"{other} and {path} would both be {place} in the pack: rename one")
        files[place] = path

    def _add_code(self, command: CommandRecord, sources: Sources) -> None:
        for name, (then, digest) in sources.code.items():
            if not _is_portable(f"{OWN}/{name}"):
                raise InputError(f"the record of {command.name} names {name}, which is no place")
            paths = [*(folder / name for folder in self._config_dirs), Path(then)]
            path = next(filter(Path.is_file, paths), None)
            if path is None:
                raise InputError(f"{then} is gone: add the --config-dir that now holds it")
            if code_digest(path, path.read_bytes()) != digest:
                raise _changed(path, command)
            self._add(self.code, f"{OWN}/{name}", path)

    def _read_by_schemes(self, command: CommandRecord) -> Iterator[tuple[str, str]]:
        keys = (key for job in command.jobs if job.user_code for key in job.units)
        for entry in filter(None, map(self._workspace.get, keys)):
            yield from entry.facts.get("files", {}).items()

    def _place_of(self, path: Path, sources: Sources) -> str:
        """Where the code will look for a file that it read, as far as that can be told."""
        nearby = os.path.relpath(path, sources.working_folder)
        is_named = any(Path(nearby).is_relative_to(given) for given in sources.named)
        among_configs = name_among(path, map(_absolute, sources.config_dirs))
        moved = self._under_roots(path)
        if moved:
            return moved
        if among_configs and not (is_named and _is_portable(nearby)):
            return f"{OWN}/{among_configs}"
        return Path(nearby).as_posix() if _is_portable(nearby) else f"{DATA}/{path.name}"

    def _add_read(self, command: CommandRecord, sources: Sources) -> None:
        for name, digest in (dict(self._read_by_schemes(command)) | sources.data).items():
            path = _absolute(name, sources.working_folder)
            place = self.places[name] = self._place_of(path, sources)
            if is_pattern(name) or place in self.code:
                continue
            self._needed[place] = Needed(path, digest)
            if path.suffix == ".py" and place.startswith(f"{OWN}/"):  # it was imported late
                if not path.is_file() or file_digest(path) != digest:
                    raise _changed(path, command)
                self._add(self.code, place, path)

    def add_logs(self) -> None:
        for job in {(job.log, job.account["sha256"]): job for job in self._on_logs}.values():
            paths = paths_of(str(job.log))
            if not paths[0].is_file() or content_digest(paths) != job.account["sha256"]:
                raise InputError(f"arrival.path={job.log} is gone, or has changed since it was run")
            for path in paths:
                self._add(self.others, str(self._under_roots(path)), path)
        self._logs_left_out = {}

    def add_asked_for(self, names: Iterable[str]) -> None:
        """They go in as they are, even code or YAML with a secret in it."""
        for name in names:
            whole = _absolute(name)
            if not whole.exists():
                raise InputError(f"pack.files: {name} is no file or folder")
            for path in filter(Path.is_file, (whole, *sorted(whole.rglob("*")))):
                self._add_asked_for(path)

    def _add_asked_for(self, path: Path) -> None:
        known = {place: own.path for place, own in self._needed.items()} | self.code
        places = [place for place, own in known.items() if own.resolve() == path.resolve()]
        for place in places:
            if place in self._needed and file_digest(path) != self._needed[place].digest:
                raise InputError(f"{path} has changed since it was read: run the command again")
            self.code.pop(place, None)
        nearby = Path(os.path.relpath(path)).as_posix()
        anywhere = nearby if _is_portable(nearby) else f"{DATA}/{path.name}"
        for place in places or [self._under_roots(path) or anywhere]:
            self._add(self.others, place, path)
            if self._logs_left_out.get(place) == file_digest(path):
                del self._logs_left_out[place]

    def require_no_secret(self, path: Path) -> None:
        """Code is packed as it is, since its results and its tuned settings hang on its hash."""
        read = [str(own.path) for own in self._needed.values()]
        for number, line in enumerate(path.read_text("utf-8", "replace").splitlines(), 1):
            if SECRET_IN_CODE.search(EMPTY_TEXT.sub("None", line)) or redact(line) != line:
                fault = "holds a secret. Make it a setting"
            elif any(f"{quote}{own}{quote}" in line for own in read for quote in "'\""):
                fault = "reads a file by its absolute path. Make that a setting"
            else:
                continue
            raise InputError(
                f"{path}, line {number}: this {fault} and run the command again, or name the file "
                "in pack.files to pack it as it is"
            )


def _changed(path: Path, command: CommandRecord) -> InputError:
    return InputError(
        f"{path} has changed since it was run, so a pack would not repeat its results. Run this "
        f"again, and then draw again any figure of it: {command.line}"
    )
