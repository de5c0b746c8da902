"""A report's figures as files. One that the last report showed unchanged is not drawn again."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from harvestlab.hashing import digest
from harvestlab.report.charts import Chart

if TYPE_CHECKING:
    from harvestlab.sweep.store.outputs import Outputs


def _plain(value: Any) -> Any:
    return vars(value) if is_dataclass(value) else np.asarray(value).tolist()


@dataclass(frozen=True)
class Drawing:
    """A task for any process."""

    chart: Chart

    @property
    def names(self) -> list[str]:
        return [f"figures/{self.chart.stem}.{suffix}" for suffix in ("png", "pdf")]

    @cached_property
    def stamp(self) -> str:
        """A hash of what it shows, which its PNG carries."""
        return digest(json.dumps(self.chart, default=_plain), metadata.version("harvestlab"))

    def compute(self) -> list[bytes]:
        from harvestlab.report.drawing import rendered  # Matplotlib is slow to import

        return rendered(self.chart, self.stamp)


Draw = Callable[[Sequence[Drawing]], list[list[bytes]]]


def draw_here(drawings: Sequence[Drawing]) -> list[list[bytes]]:
    return [drawing.compute() for drawing in drawings]


def pictures(charts: Sequence[Chart], draw: Draw, earlier: "Outputs | None") -> dict[str, bytes]:
    """The charts' files by name. Those among the `earlier` ones are reused if they are the same."""
    files: dict[str, bytes] = {}
    lacking = []
    for drawing in map(Drawing, charts):
        names = earlier.ours(drawing.names) if earlier else []
        kept = {name: (earlier.folder / name).read_bytes() for name in names if earlier}
        if names == drawing.names and drawing.stamp.encode() in kept[names[0]]:
            files |= kept
        else:
            lacking.append(drawing)
    for drawing, contents in zip(lacking, draw(lacking), strict=True):
        files.update(zip(drawing.names, contents, strict=True))
    return files
