"""The columns of all tables, and a table as CSV, Markdown and LaTeX. A cell's text stays text."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pylatexenc import latexencode

from harvestlab.sweep.store.describing import shown

MATHEMATICS = r"(\$[^$]+\$)"
_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
_NEGATIVE = re.compile(r"-[\d.]+(e[-+]?\d+)?( to -?[\d.]+)?")
_OWN_LATEX = {
    **{"[": "{[}", "]": "{]}", "*": "{*}"},  # after a line break these would be its arguments
    "|": r"\textbar{}",
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\llap{\^{}}",
}
_LATEX = latexencode.UnicodeToLatexEncoder(
    conversion_rules=[
        latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, str.maketrans(_OWN_LATEX)),
        "defaults",
    ],
    unknown_char_warning=False,
)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def brief(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else shown(value)


def significant(value: Any) -> str:
    """A measured time, to two digits."""
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def is_absent(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


class Column(NamedTuple):
    heading: str
    form: str | Callable[[Any], str] = shown  # a format, as in "z.3f", or a function
    order: str = ""  # the column that it sorts by, if not its own

    def text(self, value: Any) -> str:
        """A pair is an interval, which has no text unless its ends differ."""
        if isinstance(value, tuple):
            return " to ".join(map(self.text, value)) if value[0] < value[1] else ""
        if is_absent(value) or (value is None and isinstance(self.form, str)):
            return ""
        return format(value, self.form) if isinstance(self.form, str) else self.form(value)


POINTS = "z.3f"  # of a loss or a lead, in sentences as in tables
SCORE = "z.4f"
# By name. One that ends in _ci is the interval between the columns _ci_low and _ci_high.
COLUMNS = {
    "rank": Column("Rank"),
    "scenario": Column("Scenario"),
    "contender": Column("Scheme"),
    "marked": Column("Scheme"),
    "label": Column("Scheme"),
    "rival": Column("Compared with"),
    "scenarios": Column("Scenarios"),
    "seeds": Column("Seeds", ","),
    "against": Column("Against"),
    "unit": Column("Unit"),
    "status": Column("Status"),
    "reason": Column("Reason"),
    "throughput": Column("Throughput", SCORE),
    "throughput_ci": Column("95% interval", SCORE),
    "cost": Column("Cost", SCORE),
    "result": Column("Optimum", lambda own: f"{own.optimum:{SCORE}} {own.against}", "optimum"),
    "markov_opt_throughput": Column("Exact optimum", SCORE),
    "offline_throughput": Column("Ceiling", SCORE),
    "offline_loss_pct": Column("Below ceiling %", POINTS),
    "loss_pct": Column("Loss %", POINTS),
    "loss_ci": Column("Loss interval", POINTS),
    "loss_block_ci": Column("Over time blocks", POINTS),
    "loss_median_pct": Column("Median loss %", POINTS),
    "loss_median_ci": Column("Median interval", POINTS),
    "loss_worst_pct": Column("Worst loss %", POINTS),
    "mean_loss": Column("Average loss %", POINTS),
    "mean_loss_ci": Column("95% interval", POINTS),
    "worst_loss": Column("Maximum loss %", POINTS),
    "spilled_pct": Column("Spilled %", "z.1f"),
    "forced_spill_pct": Column("Forced %", "z.1f"),
    "empty_pct": Column("Empty %", "z.1f"),
    "down_pct": Column("Down %", "z.1f"),
    "learnt": Column("Slots learnt on", order="learnt_slots"),
    "slots_to_1pct": Column(
        "Slots until within 1%", lambda n: f"{n:,}" if n < math.inf else "not reached"
    ),
    "parameters": Column("Parameters", ",.0f"),
    "training_seconds": Column("Training a seed (s)", significant),
    "decision_ns": Column("A frozen decision (ns)", significant),
    "batch": Column("Seeds in a batch", ",.0f"),
    "lead": Column("Lead (points)", POINTS),
    "lead_ci": Column("95% interval", POINTS),
    "gain_pct": Column("Gain (points)", POINTS),
    "gain_ci": Column("95% interval", POINTS),
    "verdict": Column("Significant"),
    "next_verdict": Column("Lead over next significant"),
    "p": Column("p (Holm)", ".2g"),
    "basis": Column("Interval is"),
}
ALWAYS_SHOWN = ("95% interval", "Loss %", "Loss interval", "Significant", "p (Holm)")


@dataclass(frozen=True)
class ReportTable:
    name: str
    title: str
    values: Mapping[str, Sequence[Any]]  # by heading, as they sort
    texts: Mapping[str, Sequence[str]]  # the same as they are shown
    note: str = ""
    for_terminal: Sequence[str] = field(default=())  # the headings to print, if it is the answer

    @classmethod
    def of(
        cls,
        name: str,
        title: str,
        rows: pd.DataFrame,
        columns: Iterable[Any],
        note: str = "",
    ) -> "ReportTable":
        """Some columns of the rows: each a name in COLUMNS, or a mapping like that one.

        A column without any text is left out.
        """
        values = {}
        texts = {}
        for each in columns:
            for key, column in ({each: COLUMNS[each]} if isinstance(each, str) else each).items():
                if key in rows:
                    own = list(rows[key])
                elif f"{key}_low" in rows:
                    own = list(zip(rows[f"{key}_low"], rows[f"{key}_high"], strict=True))
                else:
                    continue
                cells = list(map(column.text, own))
                if any(cells) or (cells and column.heading in ALWAYS_SHOWN):
                    values[column.heading] = list(rows.get(column.order, own))
                    texts[column.heading] = cells
        return cls(name, title, values, texts, note)

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.texts.values(), strict=True))

    def first(self, count: int) -> "ReportTable":
        """Its first rows, and then one that counts the others."""
        more = len(self.rows) - count
        if more < 2:
            return self
        last = (f"{more:,} more in the report" if own == "Scheme" else "" for own in self.texts)
        columns = zip(self.texts.items(), last, strict=True)
        return replace(self, texts={own: [*cells[:count], end] for (own, cells), end in columns})

    def printed_without(self, *headings: str) -> "ReportTable":
        return replace(self, for_terminal=[own for own in self.texts if own not in headings])


def _csv_cell(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.12g}"
    text = shown(cell)
    # A spreadsheet would run such a cell as a formula.
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE.fullmatch(text) else text


def as_csv(columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(
        map(_csv_cell, row) for row in [columns, *rows]
    )
    return output.getvalue()


def frame_as_csv(rows: pd.DataFrame) -> str:
    return as_csv(rows.columns, rows.to_numpy(object).tolist())


def as_markdown(table: ReportTable) -> str:
    def line(cells: Iterable[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(c.split())) for c in cells)
        return f"| {' | '.join(escaped)} |\n"

    return line(table.texts) + "|---" * len(table.texts) + "|\n" + "".join(map(line, table.rows))


def latex_text(text: str) -> str:
    text = re.sub(r"\s+", " ", text)
    if re.fullmatch(r"[A-Za-z0-9 .,=()+-]*", text):  # most cells, for which the library is slow
        return text
    return str(_LATEX.unicode_to_latex(text))


def latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + " \\tabularnewline\n"


def as_latex(table: ReportTable) -> str:
    head, *body = (latex_row(map(latex_text, row)) for row in [table.texts, *table.rows])
    return (
        f"\\begin{{tabular}}{{{'l' * len(table.texts)}}}\n\\hline\n{head}\\hline\n"
        f"{''.join(body)}\\hline\n\\end{{tabular}}\n"
    )
