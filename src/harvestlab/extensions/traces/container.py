"""From a path to the files behind it: a folder's, a pattern's, or an archive's.

Nothing is unpacked into memory here. Sizes are added up first, so a limit is met before any work.
"""

import bz2
import glob
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from harvestlab.errors import InputError
from harvestlab.extensions.traces.options import TraceOptions
from harvestlab.hashing import digest, file_digest

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
PACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
DAMAGED = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    NotImplementedError,
)
NO_DATA = re.compile(
    r"(?i)[.~].*|(read.?me|licen[cs]e|thumbs\.db|desktop\.ini).*|.*\.(md|pdf|html?|png|jpe?g|py)"
)
ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
DEEPEST = 3  # archives within archives


@dataclass(frozen=True)
class File:
    name: str
    open: Opener
    size: int  # unpacked
    start: bytes

    @property
    def is_text(self) -> bool:
        return not self.start.startswith((b"PK", b"PAR1", b"\x93NUMPY", b"MATLAB", b"\xd0\xcf"))


def _in_natural_order(name: str) -> list[Any]:
    """day2 comes before day10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def paths_of(given: str) -> list[Path]:
    path = Path(given).expanduser()
    if path.is_dir():
        found = list(path.iterdir())
    elif not path.exists() and re.search(r"[*?[]", given):
        found = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    else:
        return [path]
    files = [path for path in found if path.is_file() and not NO_DATA.fullmatch(path.name)]
    if not files:
        raise InputError("arrival.path names no file of data")
    return sorted(files, key=lambda path: _in_natural_order(str(path)))


def content_digest(paths: Sequence[Path]) -> str:
    """The SHA-256 of a log's one file, or a hash of those of its files."""
    hashes = list(map(file_digest, paths))
    return hashes[0] if len(hashes) == 1 else digest(hashes)


def _opened(path: Path) -> IO[bytes]:
    return path.open("rb")


@contextmanager
def _unpacked(opener: Opener, unpack: Any) -> Iterator[IO[bytes]]:
    with opener() as packed, unpack(packed) as file:
        yield file


class _Archives:
    """Keeps the last archive at each depth open, since opening one parses its whole directory."""

    def __init__(self) -> None:
        self._open: dict[int, tuple[File, zipfile.ZipFile, ExitStack]] = {}

    def opened(self, file: File, depth: int) -> zipfile.ZipFile:
        if depth not in self._open or self._open[depth][0] is not file:
            self.close(depth)
            with ExitStack() as stack:
                archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.open())))
                self._open[depth] = file, archive, stack.pop_all()
        return self._open[depth][1]

    def member(self, file: File, depth: int, name: str) -> IO[bytes]:
        return self.opened(file, depth).open(name)

    def close(self, depth: int = 0) -> None:
        """Close the archives from that depth on. Those within an archive close with it."""
        for deeper in sorted((d for d in self._open if d >= depth), reverse=True):
            self._open.pop(deeper)[2].close()


def _require_unpackable(member: zipfile.ZipInfo) -> None:
    if member.flag_bits & 1:
        raise InputError(f"{member.filename} is encrypted: unpack it first")
    if member.compress_type not in ZIP_METHODS:
        raise InputError(
            f"{member.filename} is packed by a method that Python cannot unpack, such as "
            "Deflate64: unpack it first"
        )


class _Survey:
    """Lists files, and keeps count of their bytes and rows."""

    def __init__(self, options: TraceOptions, archives: _Archives) -> None:
        self._options = options
        self._archives = archives
        self._bytes = 0
        self._rows = 0

    def _add(self, size: int, rows: int = 0) -> None:
        self._bytes += size
        self._rows += rows
        self._options.check_size(self._bytes, self._rows)

    def _scan(self, file: File) -> int:
        """Read a file through, count its rows, and return its size."""
        size = 0
        self._rows -= 1  # the header
        with file.open() as stream:
            while block := stream.read(1 << 22):
                size += len(block)
                lines = block.count(b"\n") or block.count(b"\r")
                self._add(len(block), lines if file.is_text else 0)
        return size

    def _archive(self, file: File, depth: int) -> Iterator[File]:
        members = [m for m in self._archives.opened(file, depth).infolist() if not m.is_dir()]
        for member in members:
            _require_unpackable(member)
        names = [member.filename for member in members]
        size = sum(m.file_size for m in members)
        self._options.check_size(self._bytes + size, self._rows)
        is_workbook = "[Content_Types].xml" in names or "mimetype" in names
        if is_workbook or (names and all(name.endswith(".npy") for name in names)):
            self._add(size)
            yield file
            return
        for member in sorted(members, key=lambda member: _in_natural_order(member.filename)):
            if not NO_DATA.fullmatch(PurePosixPath(member.filename).name):
                opener = partial(self._archives.member, file, depth, member.filename)
                yield from self.files(member.filename, opener, member.file_size, depth + 1)

    def files(self, name: str, opener: Opener, size: int | None, depth: int = 0) -> Iterator[File]:
        if depth > DEEPEST:
            raise InputError("it holds archives within archives: unpack it first")
        with opener() as stream:
            start = stream.read(1024)
        file = File(name, opener, size or 0, start)
        unpack = next((f for magic, f in PACKERS.items() if re.match(magic, start)), None)
        if unpack:
            yield from self.files(name, partial(_unpacked, opener, unpack), None, depth + 1)
        elif start.startswith(b"PK\x03\x04"):
            yield from self._archive(file, depth)
        else:
            self._options.check_size(self._bytes + file.size, self._rows)
            yield File(name, opener, self._scan(file), start)


@contextmanager
def files_of(paths: list[Path], options: TraceOptions) -> Iterator[list[File]]:
    sizes = [path.stat().st_size for path in paths]
    options.check_size(sum(sizes), 0)
    with closing(_Archives()) as archives:
        survey = _Survey(options, archives)
        files = [
            file
            for path, size in zip(paths, sizes, strict=True)
            for file in survey.files(path.name, partial(_opened, path), size)
        ]
        if not files:
            raise InputError("it holds no file of data")
        yield files
