"""Finds the files that harvestlab wrote at the top of a workspace of formats 1 to 4.

Those kept digests only for the export, so the rest are known by their copies, dates or content.
"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from harvestlab.store.files import read_json

FIGURE_MARKS = {
    "csv": b"panel,scheme,series,x,y,low,high",
    "tex": rb"{\fontsize{8}{9.6}\selectfont\begin{tabular}",
    "pdf": b"Matplotlib",
    "png": b"Matplotlib",
}
OTHER_MARKS = {
    "export.csv": b"scheme,target,",
    "board.csv": b"fault,readings_per_day,",
    "pack.zip": b"workspace.json",
}


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _of_reports(root: Path, names: Iterable[str]) -> Iterator[str]:
    """The last report's files were listed after they were written. Most also have a copy."""
    shown = root / "commands" / "shown.json"
    listed = (read_json(shown) or {}).get("files", [])
    for name in names:
        if not (content := _content(root / name)):
            continue
        is_listed = name in listed and (root / name).stat().st_mtime <= shown.stat().st_mtime
        if is_listed or any(_content(own / name) == content for own in root.glob("commands/*/")):
            yield name


def written_files(
    root: Path, report_files: Iterable[str], digest: Callable[[bytes], str]
) -> list[str]:
    """Their names, relative to `root`. `digest` is the one that the export listed."""
    figures = (read_json(root / "commands" / "drawn.json") or {}).get("figures", {})
    marks = {
        f"paper/{name}.{suffix}": mark for name in figures for suffix, mark in FIGURE_MARKS.items()
    }
    exported = (read_json(root / "export" / ".written.json") or {}).get("digests", [])
    return [
        *_of_reports(root, report_files),
        *(name for name, mark in (marks | OTHER_MARKS).items() if mark in _content(root / name)),
        *(f"export/{p.name}" for p in root.glob("export/*") if digest(_content(p)) in exported),
    ]
