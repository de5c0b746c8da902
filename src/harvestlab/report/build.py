"""Writes a command's summary, tables, figures and page, from the store alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from harvestlab.report import tables
from harvestlab.report.charts.choosing import charts
from harvestlab.report.findings import Findings
from harvestlab.report.formats import Table, as_csv, as_latex, as_markdown, dicts_as_csv
from harvestlab.report.node import tables as node_tables
from harvestlab.report.node.trials import trials_of
from harvestlab.report.output import summary
from harvestlab.report.output.page import page
from harvestlab.report.output.pictures import Draw, Pictures, draw_here
from harvestlab.report.published import beside_published
from harvestlab.report.settings.robustness import robustness_table
from harvestlab.report.settings.swept import Swept
from harvestlab.report.standings import Standings
from harvestlab.report.words.answer import answer, coverage
from harvestlab.report.words.batteries import ceiling_table
from harvestlab.report.words.cautions import cautions
from harvestlab.store.files import read_json, write_file, write_json
from harvestlab.store.records import CommandRecord
from harvestlab.store.workspace import Workspace

OWN_FILE = re.compile(r"(figures|tables)/[\w.-]+")


@dataclass(frozen=True)
class Report:
    page: Path
    findings: Findings
    standings: Standings
    swept: Swept
    sentences: list[str]  # the answer, headline first
    tables: Mapping[str, Table]  # by name
    warnings: list[str]


def _listing(workspace: Workspace) -> Path:
    """Says what the report at the top of the workspace consists of."""
    return workspace.root / "commands" / "shown.json"


def _publish(
    findings: Findings, files: Mapping[str, bytes | str], stamps: Mapping[str, str]
) -> None:
    """Into the command's own folder, and to the top of the workspace in place of the last one's."""
    workspace, command = findings.workspace, findings.command
    own_folder = [] if command.is_selection else [command.folder(workspace)]
    with workspace.lock("report"):
        for folder in (*own_folder, workspace.root):
            for name, content in files.items():
                write_file(folder / name, content)
        before = (read_json(_listing(workspace)) or {}).get("files", [])
        for name in filter(OWN_FILE.fullmatch, set(before) - set(files)):
            (workspace.root / name).unlink(missing_ok=True)
        write_json(_listing(workspace), {"files": list(files), "stamps": stamps})


def _data_files(findings: Findings) -> dict[str, bytes | str]:
    contents = {
        "summary.csv": (summary.summary_columns(findings), summary.summary_rows(findings)),
        "seeds.csv": (summary.seed_columns(findings), summary.seed_rows(findings)),
    }
    if findings.command.studies:
        contents["tuning.csv"] = (list(summary.TUNING_COLUMNS), summary.tuning_rows(findings))
    return {name: dicts_as_csv(*content) for name, content in contents.items()}


def write_report(report: Report, draw: Draw = draw_here, redraw: bool = False) -> None:
    findings, standings, workspace = report.findings, report.standings, report.findings.workspace
    files, filled = _data_files(findings), [table for table in report.tables.values() if table.rows]
    for table in filled:
        files[f"tables/{table.name}.csv"] = as_csv(table.columns, table.rows)
        files[f"tables/{table.name}.md"] = as_markdown(table)
        files[f"tables/{table.name}.tex"] = as_latex(table)

    shown = None if redraw else read_json(_listing(workspace))
    pictures = Pictures(workspace.root, (shown or {}).get("stamps", {}), draw)
    chosen = charts(findings, standings, report.swept)
    files.update(drawn := pictures.of(chosen))
    figures = [(chart, drawn[f"figures/{chart.stem}.png"]) for chart in chosen]
    words = report.sentences, coverage(findings, standings), report.warnings
    files["report.html"] = page(findings.command, *words, filled, figures)
    _publish(findings, files, pictures.stamps)


def conclude(workspace: Workspace, command: CommandRecord) -> Report:
    """The tables and the answer. Nothing is drawn or written."""
    findings = Findings(workspace, command)
    standings, swept, trials = Standings(findings), Swept(findings), trials_of(findings)
    made = [
        tables.unfinished(findings),
        tables.tuning(findings),
        node_tables.service(findings, trials),
        node_tables.parts(findings, trials),
        robustness_table(swept.robust),
        ceiling_table(findings, standings),
        tables.ranking(standings),
        tables.apart(standings),
        beside_published(findings),
        tables.differences(standings),
        tables.jobs(findings),
        tables.traces(findings),
    ]
    return Report(
        workspace.root / "report.html",
        findings,
        standings,
        swept,
        answer(findings, standings, swept),
        {table.name: table for table in made},
        cautions(findings),
    )
