"""Writes a command's summary, tables, figures and page, from the store alone."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from harvestlab.errors import HarvestlabError, describe_error
from harvestlab.redaction import redact
from harvestlab.report import tables
from harvestlab.report.charts.choosing import charts
from harvestlab.report.findings import Findings
from harvestlab.report.formats import ReportTable, as_latex, as_markdown, dicts_as_csv, table_as_csv
from harvestlab.report.output import summary
from harvestlab.report.output.page import page
from harvestlab.report.output.pictures import Draw, Pictures, draw_here
from harvestlab.report.published import beside_published
from harvestlab.report.settings.robustness import robustness_table
from harvestlab.report.settings.swept import Swept
from harvestlab.report.standings import Standings
from harvestlab.report.words.answer import answer, coverage
from harvestlab.report.words.cautions import cautions
from harvestlab.sweep.store.files import read_json, write_file, write_json
from harvestlab.sweep.store.outputs import REPORT_FILE, Outputs
from harvestlab.sweep.store.records import CommandRecord
from harvestlab.sweep.store.workspace import Workspace

Files = Mapping[str, bytes | str]  # by their names in the report


LISTED_JOBS = 30  # beyond this many, the terminal shows the ranking alone
FOR_THE_REPORT = (  # columns of the jobs' table
    *("95% interval", "Cost interval", "Slots until within 1%"),
    *("Spilled %", "Forced %", "Empty %", "Slots learnt on"),
)


class ReportError(HarvestlabError):
    """The results are written, but wording or drawing them failed."""


@dataclass(frozen=True)
class Report:
    page: Path
    findings: Findings
    standings: Standings
    swept: Swept
    sentences: list[str]  # the answer, headline first
    tables: Mapping[str, ReportTable]  # by name
    warnings: list[str]

    @property
    def shown_tables(self) -> list[ReportTable]:
        """Those for the terminal: the ones that answer the command's question."""
        filled = {name: table for name, table in self.tables.items() if table.rows}
        if "tuning" in filled:
            return [filled["tuning"].without(["Throughput", "Its throughput"])]
        if len(self.tables["robustness"].rows) > 1:
            return [filled["robustness"]]
        if "published" in filled:
            return [filled["published"]]
        added = [table for table in filled.values() if table.for_terminal]
        if added:
            return [table.without(set(table.columns) - set(table.for_terminal)) for table in added]
        if len(self.tables["jobs"].rows) > LISTED_JOBS:
            return [self.tables["ranking"]]
        jobs = self.tables["jobs"].without(FOR_THE_REPORT)
        if "Over time blocks" in jobs.columns:
            jobs = jobs.without(["Loss interval"])
        return [jobs] if jobs.rows else []


def _stamps(workspace: Workspace) -> Path:
    """Says how the figures at the top of the workspace were drawn."""
    return workspace.root / "commands" / "shown.json"


def _places(workspace: Workspace, command: CommandRecord) -> list[Outputs]:
    """The top of the workspace, and the command's own folder if it is a stored one.

    The top comes first: an older format's files there are known by their copies in that folder.
    """
    own = [] if command.is_selection else [Outputs(workspace, command.folder(workspace))]
    return [Outputs(workspace), *own]


def prepare_workspace(workspace: Workspace, command: CommandRecord) -> None:
    """Create it, unless the command's report would replace a file of the user's."""
    for outputs in _places(workspace, command):
        outputs.require_room_for_report()
    workspace.create()


def _write(findings: Findings, files: Files, stamps: Mapping[str, str] | None = None) -> None:
    """With `stamps` it is a whole report, and what else the last one had is removed."""
    assert all(map(REPORT_FILE.fullmatch, files)), "each name must be reserved"
    workspace = findings.workspace
    with workspace.lock("report"):
        for outputs in _places(workspace, findings.command):
            outdated = set() if stamps is None else set(outputs.report_files()) - {"tuning.csv"}
            outputs.write(files, outdated)
        if stamps is not None:
            write_json(_stamps(workspace), {"stamps": stamps})


def _data_files(findings: Findings) -> dict[str, bytes | str]:
    contents = {
        "summary.csv": (summary.summary_columns(findings), summary.summary_rows(findings)),
        "seeds.csv": (summary.seed_columns(findings), summary.seed_rows(findings)),
    }
    if findings.command.studies:
        contents["tuning.csv"] = (summary.tuning_columns(findings), summary.tuning_rows(findings))
    files: dict[str, bytes | str] = {name: dicts_as_csv(*own) for name, own in contents.items()}
    for section in findings.sections:
        files |= section.files()
    return files


def _write_report(report: Report, data: Files, draw: Draw, redraw: bool) -> None:
    findings = report.findings
    standings = report.standings
    workspace = report.findings.workspace
    files = dict(data)
    filled = [table for table in report.tables.values() if table.rows]
    for table in filled:
        files[f"tables/{table.name}.csv"] = table_as_csv(table)
        files[f"tables/{table.name}.md"] = as_markdown(table)
        files[f"tables/{table.name}.tex"] = as_latex(table)

    shown = None if redraw else read_json(_stamps(workspace))
    pictures = Pictures(workspace.root, (shown or {}).get("stamps", {}), draw)
    chosen = charts(findings, standings, report.swept)
    files.update(drawn := pictures.of(chosen))
    figures = [(chart, drawn[f"figures/{chart.stem}.png"]) for chart in chosen]
    words = report.sentences, coverage(findings, standings), report.warnings
    files["report.html"] = page(findings.command, *words, filled, figures)
    _write(findings, files, pictures.stamps)


def conclude(findings: Findings) -> Report:
    """The tables and the answer. Nothing is drawn or written."""
    standings = Standings(findings)
    swept = Swept(findings)
    added = [table for section in findings.sections for table in section.tables(standings)]
    made = [
        tables.unfinished(findings),
        tables.tuning(findings),
        *(table for table in added if table.for_terminal),
        robustness_table(swept.robust),
        tables.ranking(standings, findings.sections),
        tables.apart(standings),
        beside_published(findings),
        tables.differences(standings),
        tables.jobs(findings),
        *(table for table in added if not table.for_terminal),
    ]
    return Report(
        findings.workspace.root / "report.html",
        findings,
        standings,
        swept,
        answer(findings, standings, swept),
        {table.name: table for table in made},
        cautions(findings),
    )


def write_report(
    findings: Findings,
    concluded: Callable[[Report], None] = lambda report: None,
    draw: Draw = draw_here,
    redraw: bool = False,
) -> Report:
    """Writes the CSV files first, so that no fault in the wording or the drawing can lose them.

    `concluded` is told the answer before any figure is drawn.
    """
    workspace = findings.workspace
    data = _data_files(findings)
    _write(findings, data)
    try:
        concluded(report := conclude(findings))
        _write_report(report, data, draw, redraw)
    except (HarvestlabError, OSError):
        raise
    except Exception as error:
        details = workspace.root / "commands" / "report-error.txt"
        write_file(details, redact(traceback.format_exc()))
        _write(findings, data, {})  # an older report must not pass for this one
        raise ReportError(
            f"the results are in {workspace.root / 'summary.csv'}, but the report could not be "
            f"made: {describe_error(error)}. Details: {details}"
        ) from None
    return report
