"""A table as CSV, Markdown and LaTeX. Whatever a cell says, it stays text."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from harvestlab.sweep.store.describing import shown

GREEK = (
    r"\alpha \beta \gamma \delta \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi "
    r"\rho \varsigma \sigma \tau \upsilon \phi \chi \psi \omega"
)
LATEX = {
    # pdfLaTeX stops at Greek letters, subscripts and a hat of their own.
    **{chr(0x3B1 + i): f"${name}$" for i, name in enumerate(GREEK.split())},
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
    "\N{COMBINING CIRCUMFLEX ACCENT}": r"\llap{\^{}}",
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"},
    **{"[": "{[}", "]": "{]}", "*": "{*}"},  # after a line break these would be its arguments
}
# Programs read a table's CSV file, so it keeps the headings that it was released with.
CSV_HEADINGS = {
    "Lead (points)": "Lead %",
    "Gain (points)": "Gain %",
    "Behind the first (points)": "Behind the first by %",
    "Gain from that (points)": "Gain from that",
}


@dataclass(frozen=True)
class ReportTable:
    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    for_terminal: Sequence[str] = ()  # the columns to print, if this table answers the question

    @classmethod
    def of(
        cls, name: str, title: str, rows: Sequence[Mapping[str, str]], note: str
    ) -> "ReportTable":
        columns = list(dict.fromkeys(column for row in rows for column in row))
        return cls(name, title, columns, [[row.get(c, "") for c in columns] for row in rows], note)

    def without(self, columns: Collection[str]) -> "ReportTable":
        kept = [i for i, column in enumerate(self.columns) if column not in columns]
        rows = [[row[i] for i in kept] for row in self.rows]
        return replace(self, columns=[self.columns[i] for i in kept], rows=rows)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def brief(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else shown(value)


def number(value: float | None, digits: int) -> str:
    return "" if value is None or math.isnan(value) else f"{value:z.{digits}f}"


def span(low: float, high: float, digits: int) -> str:
    return (
        "" if math.isnan(low) or low == high else f"{number(low, digits)} to {number(high, digits)}"
    )


def _csv_cell(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.12g}"
    text = shown(cell)
    numeric = re.fullmatch(r"-[\d.]+(e[-+]?\d+)?( to -?[\d.]+)?", text)
    # A spreadsheet would run such a cell as a formula.
    return f"'{text}" if re.match(r"\s*[-=+@]|[\t\r]", text) and not numeric else text


def as_csv(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerows([map(_csv_cell, columns), *(map(_csv_cell, row) for row in rows)])
    return output.getvalue()


def table_as_csv(table: ReportTable) -> str:
    return as_csv([CSV_HEADINGS.get(column, column) for column in table.columns], table.rows)


def dicts_as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    return as_csv(columns, ([row.get(column, "") for column in columns] for row in rows))


def as_markdown(table: ReportTable) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(c.split())) for c in cells)
        return f"| {' | '.join(escaped)} |\n"

    return (
        line(table.columns) + "|---" * len(table.columns) + "|\n" + "".join(map(line, table.rows))
    )


def latex_text(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in " ".join(text.split()))


def as_latex(table: ReportTable) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(latex_text, cells)) + " \\\\\n"

    return (
        f"\\begin{{tabular}}{{{'l' * len(table.columns)}}}\n\\hline\n{line(table.columns)}\\hline\n"
        f"{''.join(map(line, table.rows))}\\hline\n\\end{{tabular}}\n"
    )


def paragraphs(*parts: Iterable[str]) -> list[str]:
    """Sentences in one list, where each part after the first starts with a line break."""
    filled = [sentences for part in parts if (sentences := list(part))]
    return ["\n" * bool(i and not k) + s for i, own in enumerate(filled) for k, s in enumerate(own)]


def joined(sentences: Iterable[str]) -> list[str]:
    """The text of each paragraph. The first is empty if the first sentence starts a new one."""
    return [text.strip() for text in " ".join(sentences).split("\n")]
