"""What a report says of a real node: whether it survives, and which parts would."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from harvestlab.extensions.node.report import charts, purchase, tables
from harvestlab.extensions.node.report.trials import Trial, duration, percent, trials_of
from harvestlab.extensions.node.report.words import node_sentences
from harvestlab.extensions.node.service_target import ServiceTarget
from harvestlab.report.charts.chart import Chart
from harvestlab.report.findings import Section
from harvestlab.report.formats import ReportTable, dicts_as_csv
from harvestlab.sweep.store.results import Result


class NodeSection(Section):
    @cached_property
    def _trials(self) -> list[Trial]:
        return trials_of(self.findings)

    def answer(self) -> list[str]:
        return node_sentences(self._trials) if self._trials else []

    def tables(self, standings: Any) -> list[ReportTable]:
        return [
            make(self.findings, self._trials)
            for make in (tables.service, tables.years, tables.parts)
        ]

    def ranking_cells(self, results: Sequence[Result]) -> dict[str, str]:
        if not all(isinstance(result.objective, ServiceTarget) for result in results):
            return {}
        return {
            "Service": tables.standing(max(results, key=lambda result: result.shortfall)),
            "On time %": percent(min(result.score.on_time_pct for result in results)),
            "Longest silence": duration(max(result.score.longest_silence_h for result in results)),
        }

    def leading_charts(self) -> Iterable[Chart]:
        return [*charts.parts(self.findings), *charts.day_by_day(self.findings)]

    def files(self) -> dict[str, str]:
        if not any(own.purchase for own in self.findings.command.maps):
            return {}
        return {
            "purchase.csv": dicts_as_csv(purchase.COLUMNS, purchase.purchase_rows(self.findings))
        }


SECTION = NodeSection
