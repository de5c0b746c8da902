"""task=export: one job's policy as C, checked in closed loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harvestlab.commands.listener import Listener
from harvestlab.commands.request import Request
from harvestlab.commands.run import run
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.export.board import COLUMNS as BOARD_COLUMNS
from harvestlab.export.board import borne
from harvestlab.export.checking import Checked, check
from harvestlab.export.compilers import host_compiler
from harvestlab.export.sources import NAMES, Sources, file_name, with_prefix
from harvestlab.export.subject import Subject, require_exportable
from harvestlab.jobs.plan import Job
from harvestlab.report.formats import Table, as_markdown, counted, dicts_as_csv, number
from harvestlab.report.node.formats import count, duration, percent
from harvestlab.store.outputs import Outputs
from harvestlab.store.workspace import Workspace

HEADINGS = {
    "ram_bytes": "RAM bytes",
    "stack_bytes": "Stack bytes",
    "flash_bytes": "Flash bytes",
    "instructions": "Instructions a slot",
    "worst_instructions": "In the worst slot",
}


@dataclass(frozen=True)
class Exported:
    folder: Path
    table: Table
    warnings: list[str]
    board: Table  # a node's service under each fault; its note says which it bears


def _service(row: Mapping[str, Any]) -> dict[str, str]:
    silence = row["longest_silence_h"]
    return {
        "On time %": percent(row["on_time_pct"]),
        "Readings a day": count(row["readings_per_day"]),
        "Longest silence": "" if math.isnan(silence) else duration(silence),
    }


def _board(checked: Checked) -> Table:
    rows = [{"With": row["fault"], **_service(row)} for row in checked.faults]
    return Table.of("board", "On a faulty board", rows, borne(checked.faults))


def _table(subject: Subject, checked: Checked) -> Table:
    rows = [
        {
            "Target": row["target"],
            "Loss %": number(row["loss_pct"], 3),
            "In Python %": number(row["python_loss_pct"], 3),
            **(_service(row) if subject.node else {}),
            **{heading: number(row[column], 0) for column, heading in HEADINGS.items()},
        }
        for row in checked.rows
    ]
    learning = "" if subject.table else " Both start as exported, and learn in every slot."
    note = (
        f"Losses are against {checked.rows[0]['reference']}, on the scored slots of "
        f"{counted(len(subject.seeds), 'seed')}.{learning} RAM is the size of hl_state."
    )
    if len(rows) > 1:  # one for each emulated core
        note += " Flash includes the floating-point library."
        note += " Counts are from an emulator; no board was used."
    return Table.of("export", "The exported C", rows, note)


def export(request: Request, listener: Listener | None = None) -> Exported:
    workspace, composer = Workspace(request.config.out), request.composer
    if (jobs := len(composer.jobs())) > 1:
        raise InputError(f"task=export takes one job, not {jobs}: give each key one value")
    config, outputs = request.config.export, Outputs(workspace)
    host_compiler()  # refuses a mistyped CC before the job runs
    names = [f"export/{file_name(name, config.prefix)}" for name in NAMES]
    outputs.require_free([*names, "export.csv", "board.csv"])

    def vet(job: Job) -> None:
        require_exportable(job.scheme, job.scenario, config)

    findings = run(request, listener, vet).report.findings
    if findings.unfinished:
        raise HarvestlabError("the job did not finish, so nothing is exported")
    (job,), (result,) = findings.command.jobs, findings.results
    subject = Subject(workspace, job, config, composer.catalogue.code_roots())
    sources = Sources(subject, request.line)
    checked = check(subject, sources.code, result)
    table, board = _table(subject, checked), _board(checked)
    figures = [text for own in (table, board) if own.rows for text in (as_markdown(own), own.note)]
    figures += [f"Warning: {warning}." for warning in checked.warnings]
    readme = sources.readme("\n\n".join(text.strip() for text in figures))
    texts = with_prefix({**sources.code(), "README.md": readme}, config.prefix)
    written = {f"export/{name}": text for name, text in texts.items()}
    written["export.csv"] = dicts_as_csv(list(checked.rows[0]), checked.rows)
    if checked.faults:
        written["board.csv"] = dicts_as_csv(BOARD_COLUMNS, checked.faults)
    outputs.write(written, outdated=["board.csv"])
    return Exported(workspace.root / "export", table, checked.warnings, board)
