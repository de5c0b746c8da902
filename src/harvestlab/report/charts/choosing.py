"""All the charts of a report, the one that best shows the answer first."""

from harvestlab.report.charts import comparisons, harvest, node, sending, settings, studies, trace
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
    behaviour = Behaviour(findings)
    of_schemes = [
        *harvest.by_battery(findings),
        *(trends + ranks if is_one_scheme and not findings.command.studies else ranks + trends),
    ]
    of_grids = [*settings.maps(swept.grids), *settings.profiles(swept.grids)]
    robust = list(settings.robustness(swept.robust))
    of_settings = robust + of_grids if len(swept.robust) > 1 else of_grids + robust
    return [
        *node.parts(findings),
        *node.day_by_day(findings),
        *(of_settings + of_schemes if swept.is_the_question else of_schemes + of_settings),
        *harvest.by_month(findings),
        *harvest.typical_days(findings),
        *trace.traces(findings),
        *studies.tuning(findings),
        *behaviour.learning(),
        *behaviour.leads(),
        *behaviour.over_time(),
        *(() if all(job.is_node for job in findings.command.jobs) else behaviour.policies()),
        *sending.sending(findings),
    ]


def charts(findings: Findings, standings: Standings, swept: Swept) -> list[Chart]:
    filled = (chart.without_blanks() for chart in _all_charts(findings, standings, swept))
    return [chart for chart in filled if chart.panels]
