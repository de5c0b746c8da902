"""A report's figures as files. One that the last report showed unchanged is not drawn again."""

import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from harvestlab.hashing import digest, file_digest
from harvestlab.report.charts.chart import Chart
from harvestlab.report.formats import as_csv

SUFFIXES = ("png", "pdf")


def _rows(chart: Chart) -> Iterator[list[Any]]:
    for panel in chart.panels:
        for line in panel.lines:
            ends = [
                itertools.repeat(math.nan) if end is None else end for end in (line.low, line.high)
            ]
            for x, *values in zip(line.x, line.y, *ends, strict=False):
                yield [panel.title, line.label, x, *map(float, values)]


@functools.cache
def _drawing_code() -> str:
    sources = [file_digest(Path(__file__).with_name(name)) for name in ("drawing.py", "style.py")]
    return digest(sources, metadata.version("matplotlib"))


def _appearance(chart: Chart, data: str) -> str:
    """A hash of all that decides how it looks."""
    panels = [
        {
            **vars(panel),
            "lines": [(line.scheme, line.kind, line.seeds, line.marks) for line in panel.lines],
        }
        for panel in chart.panels
    ]
    return digest(_drawing_code(), chart.title, chart.same_scale, panels, data)


def _stamp(appearance: str, content: bytes) -> str:
    """A hash of a figure's looks and bytes, so that an edited or truncated file is drawn again."""
    return digest(appearance, hashlib.sha256(content).hexdigest())


@dataclass(frozen=True)
class Drawing:
    """A task for any process."""

    chart: Chart

    def compute(self) -> list[bytes]:
        """A file for each of SUFFIXES."""
        from harvestlab.report.output.drawing import rendered  # Matplotlib is slow to import

        return rendered(self.chart, SUFFIXES)


Draw = Callable[[Sequence[Drawing]], list[list[bytes]]]


def draw_here(drawings: Sequence[Drawing]) -> list[list[bytes]]:
    return [drawing.compute() for drawing in drawings]


def _names(chart: Chart) -> list[str]:
    return [f"figures/{chart.stem}.{suffix}" for suffix in SUFFIXES]


class Pictures:
    """Draws figures, or reuses their files.

    `stamps` describe the files under `folder`, and `self.stamps` those that were made here.
    """

    def __init__(self, folder: Path, stamps: Mapping[str, str], draw: Draw = draw_here) -> None:
        self._folder = folder
        self._earlier = stamps
        self._draw = draw
        self.stamps: dict[str, str] = {}

    def _kept(self, name: str, appearance: str) -> bytes | None:
        with suppress(OSError):
            content = (self._folder / name).read_bytes()
            if self._earlier.get(name) == _stamp(appearance, content):
                return content
        return None

    def of(self, charts: Sequence[Chart]) -> dict[str, bytes]:
        """The files of these charts, by their names in the report."""
        files = {}
        appearances = {}
        lacking = []
        for chart in charts:
            data = as_csv(["panel", "series", "x", "y", "low", "high"], _rows(chart))
            files[f"figures/{chart.stem}.csv"] = data.encode()
            appearance = _appearance(chart, data)
            names = _names(chart)
            appearances.update(dict.fromkeys(names, appearance))
            files.update({name: kept for name in names if (kept := self._kept(name, appearance))})
            if not files.keys() >= set(names):
                lacking.append(chart)
        for chart, drawn in zip(lacking, self._draw(list(map(Drawing, lacking))), strict=True):
            files.update(zip(_names(chart), drawn, strict=True))
        self.stamps.update({name: _stamp(look, files[name]) for name, look in appearances.items()})
        return files
