"""task=export: one job's policy as C, checked in closed loop."""

from dataclasses import dataclass
from pathlib import Path

from harvestlab.commands.listener import Listener
from harvestlab.commands.request import Request
from harvestlab.commands.run import run
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.export.checking import COLUMNS, Checked, check
from harvestlab.export.compilers import host_compiler
from harvestlab.export.folder import require_unedited, write_files
from harvestlab.export.sources import Sources
from harvestlab.export.subject import Subject
from harvestlab.report.formats import Table, as_markdown, counted, dicts_as_csv, number
from harvestlab.store.files import write_file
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


def _table(subject: Subject, checked: Checked) -> Table:
    rows = [
        {
            "Target": row["target"],
            "Loss %": number(row["loss_pct"], 3),
            "In Python %": number(row["python_loss_pct"], 3),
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
    if (count := len(composer.jobs())) > 1:
        raise InputError(f"task=export takes one job, not {count}: give each key one value")
    host_compiler()  # refuses a mistyped CC before the job runs
    require_unedited(folder := workspace.root / "export")
    findings = run(request, listener).report.findings
    if findings.unfinished:
        raise HarvestlabError("the job did not finish, so nothing is exported")
    (job,), (result,) = findings.command.jobs, findings.results
    subject = Subject(workspace, job, request.config.export, composer.catalogue.code_roots())
    sources = Sources(subject, request.line)
    checked = check(subject, files := sources.code(), result)
    table = _table(subject, checked)
    figures = [as_markdown(table), table.note, *(f"\nWarning: {w}." for w in checked.warnings)]
    write_files(folder, {**files, "README.md": sources.readme("\n".join(figures))})
    write_file(workspace.root / "export.csv", dicts_as_csv(COLUMNS, checked.rows))
    return Exported(folder, table, checked.warnings)
