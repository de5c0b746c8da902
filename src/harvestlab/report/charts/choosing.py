"""All the charts of a report, the one that best shows the answer first."""

from harvestlab.report.charts import comparisons, settings, studies
from harvestlab.report.charts.behaviour import Behaviour
from harvestlab.report.charts.chart import Chart
from harvestlab.report.findings import Findings
from harvestlab.report.settings.swept import Swept
from harvestlab.report.standings import Standings


def _all_charts(findings: Findings, standings: Standings, swept: Swept) -> list[Chart]:
    if not findings.results:
        return list(studies.tuning(findings))
    ranks = [*comparisons.losses(findings), *comparisons.ranking(standings)]
    trends = [*comparisons.omf(findings), *comparisons.settings(findings)]
    is_one_scheme = len({result.job.params["scheme"] for result in findings.results}) == 1
    of_schemes = (
        trends + ranks if is_one_scheme and not findings.command.studies else ranks + trends
    )
    of_grids = [*settings.maps(swept.grids), *settings.profiles(swept.grids)]
    robust = list(settings.robustness(swept.robust))
    of_settings = robust + of_grids if len(swept.robust) > 1 else of_grids + robust
    behaviour = Behaviour(findings)
    return [
        *(chart for section in findings.sections for chart in section.leading_charts()),
        *(of_settings + of_schemes if swept.is_the_question else of_schemes + of_settings),
        *studies.tuning(findings),
        *(chart for section in findings.sections for chart in section.charts()),
        *behaviour.learning(),
        *behaviour.over_time(),
        *behaviour.policies(),
    ]


def charts(findings: Findings, standings: Standings, swept: Swept) -> list[Chart]:
    """Two extensions may offer the same chart."""
    filled = (chart.without_blanks() for chart in _all_charts(findings, standings, swept))
    return list({chart.name: chart for chart in filled if chart.panels}.values())
