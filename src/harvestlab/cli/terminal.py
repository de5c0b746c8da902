"""What a command prints. Results go to standard output; progress and faults to standard error."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rich import box, progress, table
from rich.console import Console
from rich.text import Text

from harvestlab.commands.listener import Listener
from harvestlab.redaction import redact
from harvestlab.report.build import Report
from harvestlab.report.formats import Table, joined
from harvestlab.traces.account import in_brief

LISTED_JOBS = 30  # beyond this many, the terminal shows the ranking alone
OF_THE_HARVEST = ("Readings %", "Sleep %", "Leakage %", "Converter %", "Spill %")
FOR_THE_REPORT = (  # columns of the jobs' table
    *("95% interval", "Cost interval", "Slots until within 1%"),
    *("Spilled %", "Empty %", "Slots learnt on"),
)
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(message: str) -> None:
    print(redact(message), flush=True)


def complain(message: str) -> None:
    _errors.print(redact(message))


class Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(f"Warning: {record.getMessage()}")


def show_table(content: Table) -> None:
    layout = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in content.columns:
        layout.add_column(Text(column), overflow="fold")
    for row in content.rows:
        layout.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as text:  # on a closed pipe, Rich would end the process
        console.print(layout)
    print(f"\n{text.get()}", end="")


def show_results(tables: Mapping[str, Table]) -> None:
    if tables["tuning"].rows:
        show_table(tables["tuning"].without(["Throughput", "Its throughput"]))
    elif tables["node"].rows:
        show_table(tables["node"].without(OF_THE_HARVEST))
        if tables["years"].rows:
            show_table(tables["years"])
    elif len(tables["robustness"].rows) > 1:
        show_table(tables["robustness"])
    elif tables["published"].rows:
        show_table(tables["published"])
    elif tables["ceiling"].rows:
        show_table(tables["ceiling"])
    elif len(tables["jobs"].rows) > LISTED_JOBS:
        show_table(tables["ranking"])
    elif tables["jobs"].rows:
        jobs = tables["jobs"].without(FOR_THE_REPORT)
        show_table(jobs.without(["Loss interval"]) if "Over time blocks" in jobs.columns else jobs)


class Terminal(Listener):
    def note(self, message: str) -> None:
        complain(f"Note: {message}")

    def trace_read(self, account: Mapping[str, Any]) -> None:
        say("\n".join(in_brief(account)))

    @contextmanager
    def progress(self, unit: str, total: int) -> Iterator[Callable[[int], None]]:
        columns = (
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TextColumn(unit),
            progress.TimeElapsedColumn(),
        )
        with progress.Progress(
            *columns, console=_errors, refresh_per_second=2, redirect_stdout=False
        ) as bar:
            task = bar.add_task(unit, total=total)
            yield lambda done: bar.update(task, completed=done)

    def failed(self, message: str, details: Path | None = None) -> None:
        complain(f"Failed: {message}")
        if details:
            complain(f"  details: {details}; add task=debug to run it here, in the debugger")

    def concluded(self, report: Report) -> None:
        with suppress(BrokenPipeError):  # nobody reads the terminal, but the files are still wanted
            show_results(report.tables)
            headline, *others = report.sentences
            first, *later = joined(others)
            say("\n\n".join([f"\n{headline}\n{first}".rstrip(), *later]))
        for warning in report.warnings:
            complain(f"Warning: {warning}")

    def reported(self, report: Report) -> None:
        say(f"\nReport: {report.page}")
