"""What tuning found: each winner's lead over its default, and the trials behind it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harvestlab.report.charts import Chart, Kind, Line, along, guide, line_chart
from harvestlab.report.findings import as_table
from harvestlab.report.formats import POINTS, SCORE, Column, ReportTable, brief, counted
from harvestlab.report.naming import axis_label
from harvestlab.report.standings import Standings
from harvestlab.report.summary import scores_of
from harvestlab.sweep.store.claims import Claim, Pairs, interval_of
from harvestlab.sweep.store.describing import described, shown
from harvestlab.sweep.store.records import JOB_KEYS, StudyRecord, by_study

NAMED = 4  # at most this many studies get sentences of their own
KINDS: dict[str, Kind] = {"complete": "dots", "pruned": "crosses"}
Records = Sequence[StudyRecord]  # of one study: in one scenario, or in all of its own


class Studies:
    def __init__(self, standings: Standings) -> None:
        self._findings = standings.findings
        self._records = self._findings.command.studies
        self._studies = by_study(self._records)
        self._results = {result.job.key: result.as_reported() for result in self._findings.done}
        # A study across scenarios is judged in each of them, and as a whole.
        wholes = [records for records in self._studies if len(records) > 1]
        self._parts = [[record] for record in self._records] + wholes
        tested = [part for part in self._parts if self._pairs(part)]
        claims = standings.verdicts.on(list(map(self._pairs, tested)))
        self._gains = {_key(part): claim for part, claim in zip(tested, claims, strict=True)}

    def _pairs(self, records: Records) -> Pairs:
        """The winner and the default in each scenario; none unless all of them finished."""
        keys = [(record.best_job or "", record.default_job or "") for record in records]
        if not all(key in self._results for pair in keys for key in pair):
            return []
        return [(self._results[best], self._results[default]) for best, default in keys]

    def _where(self, records: Records) -> str:
        if len(records) > 1:
            return f"all {len(records)} scenarios"
        return self._findings.names.scenario(self._findings.job(records[0].default_job))

    @cached_property
    def _figures(self) -> list[str]:
        scores = scores_of(self._findings.command.jobs)
        return [column for score in scores for column in (score, *interval_of(score))]

    def _rows(self, records: Records) -> Iterator[dict[str, Any]]:
        """One for each searched setting, with scores on the reporting seeds."""
        study = records[0]
        gain = self._gains.get(_key(records))
        outcomes = Counter(trial["outcome"] for trial in study.trials)
        row = {key: study.params[key] for key in JOB_KEYS}
        row |= {"label": study.label, "study": study.name, "scenario": self._where(records)}
        row |= gain.cells("gain_pct") if gain else {}
        row["trials"] = ", ".join(f"{count} {kind}" for kind, count in outcomes.items())
        if study.kept_default:
            row["verdict"] = "the winner fell short" if study.refused_job else "the default won"
        for prefix, key in (("", study.best_job), ("default_", study.default_job)):
            if key in self._results and len(records) == 1:
                score = self._results[key].score
                row |= {prefix + name: getattr(score, name, math.nan) for name in self._figures}
        for name in study.space:
            yield row | {
                "parameter": name,
                "best_value": (study.best or {}).get(name, ""),
                "default_value": study.default(name),
                "importance": (study.importances or {}).get(name, math.nan),
            }

    def summary(self) -> pd.DataFrame:
        """The rows of tuning.csv: one for each study, scenario and searched setting."""
        columns = [
            *(*JOB_KEYS, "study", "parameter", "best_value", "default_value"),
            *(prefix + figure for prefix in ("", "default_") for figure in self._figures),
            *("gain_pct", *interval_of("gain_pct")),
        ]
        rows = as_table(row for record in self._records for row in self._rows([record]))
        return rows.reindex(columns=columns)

    def table(self) -> ReportTable:
        setting = {"parameter": Column("Setting"), "best_value": Column("Best", brief)}
        default = {
            "default_value": Column("Default", brief),
            "default_throughput": Column("Its throughput", SCORE),
            "default_cost": Column("Its cost", SCORE),
        }
        search = {"trials": Column("Trials"), "importance": Column("Importance", ".0%")}
        note = (
            "The gain is the winner's lead over the default, in points; a point is 1% of the "
            "optimum. It is paired on the reporting seeds, which tuning never used. Verdicts allow "
            "for the number of comparisons."
        )
        rows = as_table(row for part in self._parts for row in self._rows(part))
        gain = "gain_pct", "gain_ci", "verdict"
        columns = ["label", "scenario", setting, *gain, "throughput", "cost", default, search]
        table = ReportTable.of("tuning", "Tuning", rows, columns, note)
        return table.printed_without("Throughput", "Its throughput")

    def _sentence(self, records: Records, gain: Claim) -> str:
        study = records[0]
        best = ", ".join(f"{key}={brief(value)}" for key, value in (study.best or {}).items())
        pairs = self._pairs(records)
        if study.refused_job:
            return "the default stays, since the best trial's settings would cost service."
        if any(tuned.shortfall < default.shortfall - 1e-6 for tuned, default in pairs):
            return f"the tuned {best} serves better than the default."
        if all(record.kept_default for record in records):
            return "tuning found nothing better than the default."
        if math.isnan(gain.estimate.mean):
            tuned, default = np.mean(
                [[own.scores.mean() for own in pair] for pair in pairs], axis=0
            )
            verb = "earns" if pairs[0][0].objective.sign > 0 else "costs"
            return f"the tuned {best} {verb} {tuned:{SCORE}}, and the default {default:{SCORE}}."
        change = "gains" if gain.estimate.mean >= 0 else "loses"
        size = f"{abs(gain.estimate.mean):{POINTS}} points{' on average' * (len(records) > 1)}"
        sentence = f"the tuned {best} {change} {size} against the default, which {gain.judged}."
        if study.objective != "worst":
            return sentence
        tuned, default = np.max([[own.score.loss_pct for own in pair] for pair in pairs], axis=0)
        worst = f"Its worst loss is {tuned:{POINTS}}%, and the default's {default:{POINTS}}%."
        return f"{sentence} {worst}"

    def answer(self) -> list[list[str]]:
        judged = [records for records in self._studies if _key(records) in self._gains]
        if len(judged) > NAMED:
            better = sum(self._gains[_key(own)].verdict.startswith("yes") for own in judged)
            return [[f"Tuning gains significantly in {better} of {len(judged)} studies."]]
        paragraphs = []
        for records in judged:
            name = records[0].label
            if len(records) > 1:
                name += f" over {counted(len(records), 'scenario')}"
            elif self._findings.names.scenario_keys:
                name += f" at {self._where(records)}"
            paragraphs.append([f"{name}: {self._sentence(records, self._gains[_key(records)])}"])
        return paragraphs

    @cached_property
    def _trials(self) -> pd.DataFrame:
        """A row for each, with its settings under their keys."""
        rows = []
        for records in self._studies:
            study = records[0]
            job = self._findings.job(study.default_job)
            searched = [f"scheme.{name}" for name in study.space]
            contender = self._findings.names.contender(job, searched)
            measure = study.figure.capitalize()
            if study.figure == job.objective.score:
                measure = job.objective.axis(job)
            if study.objective:
                measure = f"{study.objective.capitalize()} loss (%)"
            common = {key: study.params[key] for key in JOB_KEYS}
            common |= {"job": job, "study": study, "contender": contender, "measure": measure}
            common["scenario"] = self._where(records)
            common["panel"] = f"{contender}; {common['scenario']}"
            winner = study.winner
            for trial in study.trials:
                own = {f"scheme.{name}": value for name, value in trial["params"].items()}
                own["value"] = math.nan if trial["value"] is None else trial["value"]
                own["line"] = f"{study.label}, {trial['outcome']}"
                own["outcome"] = "winner" if trial is winner else trial["outcome"]
                rows.append(common | own | {"number": trial["number"], "kind": trial["outcome"]})
        return as_table(rows)

    def trials_table(self) -> ReportTable:
        rows = self._trials
        keys = [key for key in rows if str(key).startswith("scheme.")]
        columns = {
            "number": Column("Trial"),
            "outcome": Column("Outcome"),
            **{str(key): Column(str(key).removeprefix("scheme."), brief) for key in keys},
            "value": Column("Score", SCORE),
            "measure": Column("The score is"),
        }
        spaces = dict.fromkeys(
            f"{own.label} searched {described(own.space)}." for own in self._records
        )
        note = f"{' '.join(spaces)} Scores are on the tuning seeds, or the first few if pruned."
        return ReportTable.of("trials", "Trials", rows, ["contender", "scenario", columns], note)

    def charts(self) -> Iterator[Chart]:
        if self._trials.empty:
            return
        rows = self._trials[self._trials["kind"].isin(KINDS)]
        caption = "On the tuning seeds. A pruned trial is shown at its score on the first few."
        look: Any = {"lines": "line", "panels": "panel"}
        look["kind"] = lambda own: KINDS[own["kind"].iloc[0]]
        look["y_label"] = lambda own: own["measure"].iloc[0]
        axes = rows, along("number", "value"), "Trial (number)"
        yield line_chart("tuning_history", "Tuning history", caption, *axes, guides=_best, **look)
        rows = as_table(own for _, row in rows.iterrows() for own in _by_setting(row))
        if rows.empty:
            return
        look["x_label"] = lambda own: axis_label(f"scheme.{own['setting'].iloc[0]}", own["job"])
        look["log_x"] = lambda own: own["is_log"].iloc[0]
        points = along("x", "value")
        yield line_chart("tuning_values", "Trials by setting", caption, rows, points, **look)
        yield line_chart(
            "tuning_importance",
            "Which settings matter",
            "Optuna's fANOVA: each setting's share of the score's variation over the space.",
            rows.dropna(subset="importance").drop_duplicates("panel"),
            *(along("setting", "importance"), "", "Importance (share)"),
            lines="panel",  # two schemes may share a setting, but not a marker
            panels="of_study",
            kind="dots",
        )


def _key(records: Records) -> tuple[Any, ...]:
    return tuple(record.key for record in records)


def _by_setting(trial: "pd.Series[Any]") -> Iterator[dict[str, Any]]:
    study = trial["study"]
    for name, span in study.space.items():
        value = trial[f"scheme.{name}"]
        is_choice = isinstance(span, list)
        yield {
            **trial,
            "of_study": trial["panel"],
            "panel": trial["panel"] + f"; {name}" * (len(study.space) > 1),
            "setting": name,
            "x": shown(value) if is_choice else float(value),
            "is_log": not is_choice and span["log"],
            "importance": (study.importances or {}).get(name, math.nan),
        }


def _best(rows: pd.DataFrame, lines: list[Line]) -> Iterator[Line]:
    values = rows["value"].where(rows["kind"] == "complete").to_numpy(float)
    better = np.fmin if rows["study"].iloc[0].is_lower_better else np.fmax
    yield guide("Best so far", rows["number"].tolist(), better.accumulate(values))
