"""Figures as plain data, which `drawing` turns into pictures, and what their makers share."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from harvestlab.simulation.comparison import CEILING
from harvestlab.sweep.store.records import JobRecord, grouped
from harvestlab.sweep.store.results import Result

MAX_PANELS = 9
MAX_LINES = 20
MAPS = ("cells", "field", "shades")  # kinds of line that are rows of a map
AXES = {
    "nmcr": "NMCR (mean arrival / capacity)",
    "nsnr_db": "NSNR (dB)",
    "capacity": "Battery capacity (energy units)",
    "env.lookahead_noise": "Forecast noise (standard deviation / capacity)",
    "env.max_charge": "Charge limit (fraction of capacity)",
    "env.max_discharge": "Discharge limit (fraction of capacity)",
    "env.leakage": "Leakage (share of the kept energy per slot)",
    "env.base_load": "Base load (mean arrivals)",
    "env.wake_cost": "Wake cost (mean arrivals)",
    "env.restart": "Restart level (fraction of capacity)",
    "channel.correlation": "Correlation of the fading (per slot)",
    "reward.snr_db": "SNR that a packet needs (dB)",
    "traffic.rate": "Traffic (packets per slot)",
    "traffic.buffer": "Buffer (packets)",
    "traffic.erasure": "Erasure (probability)",
    "protocol.train_steps": "Training (slots)",
}
SCHEME_AXES = {  # what the shipped schemes are set by, or track
    "eta3": "Learning rate η₃ (per slot)",
    "age": "Age threshold (slots)",
    "lr": "Learning rate (per update)",
    "hidden": "Hidden width (units)",
    "p": "p (share of free room)",
    "q": "q (share of battery)",
    "gamma_hat": "γ̂ (mean gains)",
    "e": "e (energy units)",
    "harvest": "Mean harvest (energy units)",
    "mean_duty": "Mean duty cycle (share of the peak budget)",
}
OWN_AXES = {  # where a scheme means something else by one of those names
    "harvestlab.FixedFraction": {"p": "p (share of battery spent)"},
    "harvestlab.TwoPiece": {"p": "p (slope of the spending)"},
    "harvestlab.Maximin": {"p": "p (assumed mean-to-capacity ratio)"},
}


@dataclass(frozen=True)
class Line:
    label: str
    scheme: str
    x: Sequence[Any]
    y: Sequence[float]
    low: Sequence[float] | None = None
    high: Sequence[float] | None = None
    # points: joined, with error bars. curve: with a band. guide: an optimum. dots: not joined.
    # plain: without markers. cells: a row of a map. field: a row of a map on logarithmic axes,
    # which its label places. shades: the same for shares, on linear axes.
    kind: Literal[
        "points", "curve", "plain", "guide", "dots", "crosses", "cells", "field", "shades"
    ] = "points"
    seeds: Sequence[float] = ()  # behind a ranking's dot
    marks: Sequence[str] = ()  # of cells


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_x: bool = False
    log_y_above: float | None = None  # the vertical axis is linear within this of zero
    gaps: Sequence[tuple[float, float]] = ()  # stretches of the horizontal axis, shaded


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    panels: Sequence[Panel] = field(repr=False)
    same_scale: bool = False  # the panels show one scenario, so they share their vertical axis

    @property
    def stem(self) -> str:
        """The name of its files, without a suffix."""
        return re.sub(r"[^\w-]", "_", self.name, flags=re.ASCII)

    def without_blanks(self) -> "Chart":
        """This chart without lines that have no number, or panels that are left with guides alone.

        A job has no loss if its reference is at fault, or is not above zero.
        """
        panels = []
        for panel in self.panels:
            lines = [x for x in panel.lines if x.kind in MAPS or np.isfinite(x.y).any()]
            if any(line.kind != "guide" for line in lines):
                panels.append(replace(panel, lines=lines))
        return replace(self, panels=panels)


def axis_label(key: str, jobs: Iterable[JobRecord]) -> str:
    """A key's label. A scheme's setting gets one only if it means the same in all these jobs."""
    name = key.removeprefix("scheme.")
    labels = {
        (SCHEME_AXES | OWN_AXES.get(job.targets["scheme"], {})).get(name, name)
        if job.is_shipped
        else name
        for job in jobs
    } or {SCHEME_AXES.get(name, name)}
    return AXES.get(key) or (labels.pop() if len(labels) == 1 else name)


def in_words(label: str) -> str:
    """An axis label for the middle of a title. Only our own have a unit."""
    words, unit, _ = label.partition(" (")
    return words[0].lower() + words[1:] if unit and words[1:2].islower() else words


def score_label(results: Sequence[Result]) -> str:
    """The axis of what some results are judged by."""
    return " or ".join(dict.fromkeys(result.objective.axis(result.job) for result in results))


def scheme_of(result: Result) -> str:
    return str(result.job.params["scheme"])


def guide(reference: str, x: Sequence[Any], y: Sequence[float]) -> Line:
    scheme = "offline" if reference == CEILING else reference.lower().replace("-", "_")
    return Line(reference, scheme, x, y, kind="guide")


def by_panel(
    results: Sequence[Result], title: Callable[[Result], str]
) -> tuple[dict[str, Any], str]:
    """Results by panel, and a remark if some had to be left out."""
    every = grouped(results, title)
    if len(every) > MAX_PANELS:
        near = min((r.job.params["nsnr_db"] for r in results), key=lambda db: abs(db - 10))
        typical = [t for t, rs in every.items() if any(r.job.params["nsnr_db"] == near for r in rs)]
        chosen = {name: every[name] for name in typical[:MAX_PANELS]}
        return chosen, f" {len(chosen)} of {len(every)} panels are shown."
    return every, ""
