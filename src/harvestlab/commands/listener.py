"""What a command has to tell while it works. This base class hears it and does nothing."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harvestlab.report.build import Report


class Listener:
    def note(self, message: str) -> None:
        """How something that was open to doubt has been taken."""

    def trace_read(self, account: Mapping[str, Any]) -> None:
        """Called with a trace's account, before anything runs on it."""

    @contextmanager
    def progress(self, unit: str, total: int) -> Iterator[Callable[[int], None]]:
        """Gives a function that is told how many are done."""
        yield lambda done: None

    def failed(self, message: str, details: Path | None = None) -> None:
        """A job or a study has failed. The others go on."""

    def concluded(self, report: Report) -> None:
        """The tables and the answer are known. Only the CSV files are written so far."""

    def reported(self, report: Report) -> None:
        """The report is written. MLflow may not have everything yet."""
