"""task=export: one job's policy as C, checked in closed loop."""

from harvestlab.cli.request import Request
from harvestlab.cli.run import compute
from harvestlab.cli.session import Session
from harvestlab.cli.terminal import complain, say, show_table
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.extensions.export.board import COLUMNS as BOARD_COLUMNS
from harvestlab.extensions.export.board import borne
from harvestlab.extensions.export.checking import Checked, check
from harvestlab.extensions.export.emulation import host_compiler
from harvestlab.extensions.export.sources import NAMES, CFiles, file_name, with_prefix
from harvestlab.extensions.export.subject import Subject, require_exportable
from harvestlab.extensions.node.report.tables import SERVICE
from harvestlab.report.findings import as_table
from harvestlab.report.formats import (
    POINTS,
    Column,
    ReportTable,
    as_markdown,
    counted,
    frame_as_csv,
)
from harvestlab.sweep.store.outputs import Outputs
from harvestlab.sweep.store.workspace import Workspace

COSTS = {
    "ram_bytes": Column("RAM bytes", ".0f"),
    "stack_bytes": Column("Stack bytes", ".0f"),
    "flash_bytes": Column("Flash bytes", ".0f"),
    "instructions": Column("Instructions a slot", ".0f"),
    "worst_instructions": Column("In the worst slot", ".0f"),
}


def _board(checked: Checked) -> ReportTable:
    columns = [{"fault": Column("With")}, SERVICE]
    rows = as_table(checked.faults)
    return ReportTable.of("board", "On a faulty board", rows, columns, borne(checked.faults))


def _table(subject: Subject, checked: Checked) -> ReportTable:
    rows = as_table(checked.rows)
    columns = [
        *({"target": Column("Target")}, "loss_pct"),
        {"python_loss_pct": Column("In Python %", POINTS)},
        *(SERVICE if subject.node else {}, COSTS),
    ]
    learning = " Both start as exported, and learn in every slot."
    if subject.table:
        learning = (
            " The C looks up a table of the trained policy, which costs the same for any scheme "
            "and cannot learn. The scheme's own cost is in tables/cost.csv."
        )
    note = (
        f"Losses are against {checked.rows[0]['reference']}, on the scored slots of "
        f"{counted(len(subject.seeds), 'seed')}.{learning} RAM is the size of hl_state."
    )
    if len(rows) > 1:  # one for each emulated core
        note += " Flash includes the floating-point library."
        note += " Counts are from an emulator; no board was used."
    return ReportTable.of("export", "The exported C", rows, columns, note)


def export(request: Request) -> int:
    workspace = Workspace(request.config.out)
    composer = request.composer
    jobs = len(composer.jobs())
    if jobs > 1:
        raise InputError(f"task=export takes one job, not {jobs}: give each key one value")
    config = request.config.export
    outputs = Outputs(workspace)
    host_compiler()  # refuses a mistyped CC before the job runs
    names = [f"export/{file_name(name, config.prefix)}" for name in NAMES]
    outputs.require_free([*names, "export.csv", "board.csv"])

    session = Session(request)
    (planned,) = session.jobs()
    require_exportable(planned.scheme, planned.scenario, config)
    compute(session, [planned])
    findings = session.findings
    if findings.unfinished:
        raise HarvestlabError("the job did not finish, so nothing is exported")
    (job,) = findings.command.jobs
    (result,) = findings.results
    subject = Subject(workspace, job, config, composer.catalogue.code_roots())
    sources = CFiles(subject, request.line)
    checked = check(subject, sources.code, result)
    table = _table(subject, checked)
    board = _board(checked)
    figures = [text for own in (table, board) if own.rows for text in (as_markdown(own), own.note)]
    figures += [f"Warning: {warning}." for warning in checked.warnings]
    readme = sources.readme("\n\n".join(text.strip() for text in figures))
    texts = with_prefix({**sources.code(), "README.md": readme}, config.prefix)
    written = {f"export/{name}": text for name, text in texts.items()}
    written["export.csv"] = frame_as_csv(as_table(checked.rows))
    if checked.faults:
        written["board.csv"] = frame_as_csv(as_table(checked.faults).reindex(columns=BOARD_COLUMNS))
    outputs.write(written, outdated=["board.csv"])
    for shown in (own for own in (table, board) if own.rows):
        show_table(shown)
        say(f"\n{shown.note}")
    say(f"\nExported: {workspace.root / 'export'}")
    for warning in checked.warnings:
        complain(f"Warning: {warning}")
    return 0
