"""Writes a command's summary, tables, figures and page, from the store alone."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from harvestlab.errors import HarvestlabError, describe_error
from harvestlab.redaction import redact
from harvestlab.report import behaviour, comparisons, grids, summary, tables
from harvestlab.report.answer import answer, coverage
from harvestlab.report.cautions import cautions
from harvestlab.report.charts import Chart
from harvestlab.report.findings import Findings
from harvestlab.report.formats import ReportTable, as_csv, as_latex, as_markdown, frame_as_csv
from harvestlab.report.page import page
from harvestlab.report.pictures import Draw, draw_here, pictures
from harvestlab.report.published import beside_published
from harvestlab.report.standings import Standings
from harvestlab.report.studies import Studies
from harvestlab.sweep.store.files import write_file
from harvestlab.sweep.store.outputs import REPORT_FILE, Outputs
from harvestlab.sweep.store.records import CommandRecord
from harvestlab.sweep.store.workspace import Workspace

Files = Mapping[str, bytes | str]  # by their names in the report
LISTED_JOBS = 30  # beyond this many, the terminal shows the ranking alone


class ReportError(HarvestlabError):
    """The results are written, but wording or drawing them failed."""


class Report:
    """All that is said of some findings. Nothing is drawn or written."""

    def __init__(self, standings: Standings, studies: Studies) -> None:
        self.findings = standings.findings
        self.standings = standings
        self.studies = studies
        self.grids = grids.grids_of(standings)
        self.robustness = grids.robustness(self.grids)
        self.paragraphs = answer(standings, self.grids, studies)
        self.coverage = " ".join(coverage(standings))
        self.warnings = cautions(self.findings)
        self.tables = {table.name: table for table in self._tables() if table.rows}

    def _tables(self) -> Iterator[ReportTable]:
        findings = self.findings
        standings = self.standings
        yield tables.unfinished(findings)
        yield self.studies.table()
        yield from (table for section in findings.sections for table in section.tables(standings))
        yield grids.robustness_table(self.robustness)
        if standings.racing:
            yield from (tables.ranking(standings), tables.leaders(standings))
        yield tables.apart(standings)
        if findings.results:
            yield from beside_published(findings)
            yield from (
                tables.differences(standings),
                tables.cost(standings),
                tables.jobs(findings),
            )
        yield self.studies.trials_table()

    @property
    def shown_tables(self) -> list[ReportTable]:
        """Those for the terminal: the ones that answer the command's question."""
        if "tuning" in self.tables:
            return [self.tables["tuning"]]
        if len(self.robustness) > 1:
            return [self.tables["robustness"]]
        if "published" in self.tables:
            return [self.tables["published"]]
        offered = [table for table in self.tables.values() if table.for_terminal]
        if len(offered) > 1:  # an extension's, before the jobs
            return offered[:-1]
        if len(self.findings.results) > LISTED_JOBS and "ranking" in self.tables:
            return [self.tables["ranking"].first(LISTED_JOBS)]
        return offered

    def _charts(self) -> Iterator[Chart]:
        findings = self.findings
        if not findings.results:
            yield from self.studies.charts()
            return
        of_grids = [*grids.maps(self.grids), *grids.profiles(self.grids)]
        robustness = list(grids.robustness_chart(self.robustness, self.standings))
        of_settings = robustness + of_grids if len(self.grids) > 1 else of_grids + robustness
        ranks = [*comparisons.losses(findings), *comparisons.ranking(self.standings)]
        trends = [*comparisons.omf(findings), *comparisons.settings(findings)]
        is_one_scheme = findings.table["scheme"].nunique() == 1 and not findings.command.studies
        of_schemes = trends + ranks if is_one_scheme else ranks + trends
        yield from (chart for section in findings.sections for chart in section.leading_charts())
        is_about_settings = len(self.grids) == len(self.standings.by_scheme)
        yield from of_settings + of_schemes if is_about_settings else of_schemes + of_settings
        yield from self.studies.charts()
        yield from (chart for section in findings.sections for chart in section.charts())
        yield from behaviour.charts(findings)

    def charts(self) -> list[Chart]:
        """The one that best shows the answer is first. Two extensions may offer the same."""
        filled = map(Chart.without_blanks, self._charts())
        return list({chart.name: chart for chart in filled if chart.panels}.values())

    def files(self, draw: Draw, earlier: Outputs | None) -> dict[str, bytes | str]:
        charts = self.charts()
        drawn = pictures(charts, draw, earlier)
        files: dict[str, bytes | str] = {**drawn}
        for chart in charts:
            rows = ([panel.title, line.label, *point] for panel, line, point in chart.points())
            columns = ["panel", "series", "x", "y", "low", "high"]
            files[f"figures/{chart.stem}.csv"] = as_csv(columns, rows)
        for table in self.tables.values():
            files[f"tables/{table.name}.csv"] = as_csv(table.texts, table.rows)
            files[f"tables/{table.name}.md"] = as_markdown(table)
            files[f"tables/{table.name}.tex"] = as_latex(table)
        files["report.html"] = page(self, [(c, drawn[f"figures/{c.stem}.png"]) for c in charts])
        return files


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


def _write(findings: Findings, files: Files, is_whole: bool = False) -> None:
    """A whole report removes what else the last one had."""
    assert all(map(REPORT_FILE.fullmatch, files)), "each name must be reserved"
    with findings.workspace.lock("report"):
        for outputs in _places(findings.workspace, findings.command):
            outputs.write(files, set(outputs.report_files()) - {"tuning.csv"} if is_whole else ())


def write_report(
    findings: Findings,
    concluded: Callable[[Report], None] = lambda report: None,
    draw: Draw = draw_here,
    redraw: bool = False,
) -> Path:
    """Writes the CSV files first, so that no fault in the wording or the drawing can lose them.

    `concluded` is told the answer before any figure is drawn. Returns the page.
    """
    workspace = findings.workspace
    files = {
        "summary.csv": frame_as_csv(summary.summary(findings)),
        "seeds.csv": frame_as_csv(summary.seeds(findings)),
    }
    for section in findings.sections:
        files |= section.files()
    _write(findings, files)
    try:
        standings = Standings(findings)
        studies = Studies(standings)
        if findings.command.studies:
            files["tuning.csv"] = frame_as_csv(studies.summary())
        report = Report(standings, studies)
        concluded(report)
        _write(findings, report.files(draw, None if redraw else Outputs(workspace)) | files, True)
    except (HarvestlabError, OSError):
        raise
    except Exception as error:
        details = workspace.root / "commands" / "report-error.txt"
        write_file(details, redact(traceback.format_exc()))
        _write(findings, files, True)  # an older report must not pass for this one
        raise ReportError(
            f"the results are in {workspace.root / 'summary.csv'}, but the report could not be "
            f"made: {describe_error(error)}. Details: {details}"
        ) from None
    return workspace.root / "report.html"
