"""What a command prints. Results go to standard output; progress and faults to standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table as Layout
from rich.text import Text

from harvestlab.redaction import redact

if TYPE_CHECKING:  # they import pandas, which not every task needs
    from harvestlab.report.build import Report
    from harvestlab.report.formats import ReportTable

_errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(message: str) -> None:
    print(redact(message), flush=True)


def complain(message: str) -> None:
    _errors.print(redact(message))


class Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(f"Warning: {record.getMessage()}")


def show_table(content: "ReportTable") -> None:
    headings = content.for_terminal or list(content.texts)
    layout = Layout(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        layout.add_column(Text(heading), overflow="fold")
    for row in zip(*(content.texts[heading] for heading in headings), strict=True):
        layout.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as text:  # on a closed pipe, Rich would end the process
        console.print(layout)
    print(f"\n{text.get()}", end="")


def note(message: str) -> None:
    """How something that was open to doubt has been taken."""
    complain(f"Note: {message}")


@contextmanager
def progress(unit: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function that is told how many are done."""
    columns = BarColumn(), MofNCompleteColumn(), TextColumn(unit), TimeElapsedColumn()
    with Progress(*columns, console=_errors, refresh_per_second=2, redirect_stdout=False) as bar:
        task = bar.add_task(unit, total=total)
        yield lambda done: bar.update(task, completed=done)


def show_report(report: "Report") -> None:
    """Its tables, its answer and its warnings."""
    with suppress(BrokenPipeError):  # nobody reads the terminal, but the files are still wanted
        for table in report.shown_tables:
            show_table(table)
        (headline, *first), *later = report.paragraphs
        texts = [f"{headline}\n{' '.join(first)}".rstrip(), *map(" ".join, later), report.coverage]
        say("\n" + "\n\n".join(filter(None, texts)))
    for warning in report.warnings:
        complain(f"Warning: {warning}")
