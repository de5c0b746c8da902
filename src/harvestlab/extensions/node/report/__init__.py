"""What a report says of a real node: whether it survives, and which parts would."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from harvestlab.extensions.node.report import charts, purchase, tables
from harvestlab.extensions.node.report.trials import Trial, trials_of
from harvestlab.extensions.node.report.words import node_answer
from harvestlab.extensions.node.service_target import ServiceTarget
from harvestlab.report.charts import Chart
from harvestlab.report.findings import Section
from harvestlab.report.formats import Column, ReportTable, as_csv
from harvestlab.report.standings import Standings


def _are_nodes(rows: pd.DataFrame) -> bool:
    return all(isinstance(result.objective, ServiceTarget) for result in rows["result"])


class NodeSection(Section):
    ranking_columns: ClassVar[dict[str, Column]] = {
        "service": Column("Service"),
        "least_on_time": tables.SERVICE["on_time_pct"],
        "longest_silence": tables.SERVICE["longest_silence_h"],
    }

    @cached_property
    def _trials(self) -> list[Trial]:
        return trials_of(self.findings)

    def answer(self, standings: Standings, usual: list[list[str]]) -> list[list[str]]:
        """The node's own answer leads only if the ranking is of nodes alone."""
        if not self._trials:
            return usual
        return ([] if _are_nodes(standings.rows) else usual) + node_answer(self._trials)

    def tables(self, standings: Standings) -> list[ReportTable]:
        return [
            tables.service(self._trials),
            tables.years(self._trials),
            tables.parts(self.findings),
        ]

    def ranking_cells(self, rows: pd.DataFrame) -> dict[str, Any]:
        if not _are_nodes(rows):
            return {}
        return {
            "service": tables.standing(max(rows["result"], key=lambda result: result.shortfall)),
            "least_on_time": rows["on_time_pct"].min(),
            "longest_silence": rows["longest_silence_h"].max(),
        }

    def leading_charts(self) -> Iterable[Chart]:
        return [*charts.parts(self._trials), *charts.day_by_day(self._trials)]

    def files(self) -> dict[str, str]:
        if not any(own.purchase for own in self.findings.command.maps):
            return {}
        return {"purchase.csv": as_csv(purchase.COLUMNS, purchase.purchase_rows(self.findings))}


SECTION = NodeSection
