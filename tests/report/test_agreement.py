"""Every verdict and number in the answer is the one in the tables and the CSV files."""

import html
import itertools
import re

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harvestlab.report.build import write_report
from harvestlab.sweep.store.records import StudyRecord
from planning import answer_of, computed, table_of
from running import SMALL, bowl, rows

NUMBER = r"(\d+\.\d{3})"
NAME = r"((?:mine|Other)(?: \([^)]*\))?)"
CELLS = {  # that agree with the end of a sentence
    "is significant": ("yes", "no, it trails"),
    "is not significant": ("no",),
    "cannot be tested": ("cannot be tested", "needs two seeds"),
    "is a tie": ("a tie",),
}
VERDICT = f"({'|'.join(CELLS)})"


class Written:
    """A report as its files have it."""

    def __init__(self, findings):
        page = write_report(findings, draw=lambda drawings: [[b"png", b"pdf"] for _ in drawings])
        parts = re.findall(r'(?s)class="answer">(.*?)</p>', page.read_text())
        self.text = html.unescape(re.sub("</?strong>", "", " ".join(parts)))
        self.unchecked = re.findall(f"{NUMBER}(?:%| points)", self.text)
        self.out = page.parent
        self.summary = pd.read_csv(self.out / "summary.csv")
        self.ranking = self.table("ranking")
        self.first = self.ranking[0]["Scheme"]
        self.leads = {
            (own["Scheme"], own["Compared with"]): own for own in self.table("differences")
        }

    def table(self, name):
        path = f"tables/{name}.csv"
        return rows(self.out, path) if (self.out / path).exists() else []

    def check_ranking(self):
        keys = self.summary.columns.intersection(["scheme.x", "scheme.y", "scheme.label"])
        losses = self.summary.groupby(list(keys), dropna=False)["loss_pct"].mean()
        means = [row.get("Average loss %", row.get("Loss %")) for row in self.ranking]
        assert list(map(float, means)) == pytest.approx(sorted(losses), abs=6e-4)
        for loss in re.findall(f"{NUMBER}% below OPT", self.text):
            assert loss == means[0]
            self.unchecked.remove(loss)
        for name in re.findall(f"{NAME} (?:ranks first|shares first place)", self.text):
            assert name == self.first
        for setting in re.findall(r"Use (.*?):", self.text):
            assert f"({setting})" in self.first

    def check_leads(self):
        for size, rival, verdict in re.findall(
            f"of {NUMBER} points over {NAME} {VERDICT}", self.text
        ):
            row = self.leads[self.first, rival]
            assert row["Lead (points)"] == size and row["Significant"] in CELLS[verdict]
            self.unchecked.remove(size)
        for row, below in itertools.pairwise(self.ranking):
            lead = self.leads[row["Scheme"], below["Scheme"]]
            assert row["Lead over next significant"] == lead["Significant"]

    def check_leaders(self, is_said):
        leaders = [row for row in self.table("leaders") if row["Significant"] != "a tie"]
        others = {row["Scheme"] for row in leaders} - {self.first}
        assert ("The leader changes" in self.text) == (is_said and bool(others))
        for name, places in re.findall(rf"{NAME} leads at (.*?)(?:;|\.(?: |$))", self.text):
            own = [row for row in leaders if row["Scheme"] == name]
            assert re.findall(r"\d+ dB", places) == [row["Scenario"].split(", ")[-1] for row in own]
            doubtful = [row for row in own if row["Significant"] in ("no", "needs two seeds")]
            assert places.count("not significant") == len(doubtful)
        for row in leaders:
            there = self.summary.query(f"nsnr_db == {row['Scenario'].split()[-2]}")
            best, second = there["loss_pct"].nsmallest(2)
            assert float(row["Lead (points)"]) == pytest.approx(second - best, abs=6e-4)

    def check_robustness(self):
        ranked = {row["Scheme"]: row for row in self.ranking}
        for row in self.table("robustness"):
            same = next(own for name, own in ranked.items() if name.startswith(row["Scheme"]))
            assert row["Best single setting"] in same["Scheme"]
            assert row["Loss %"] == same["Average loss %"]
            assert row["In its worst scenario"] == same["Maximum loss %"]

    def check_tuning(self, pair):
        ((verb, size, verdict),) = re.findall(
            f"(gains|loses) {NUMBER} points .*?{VERDICT}", self.text
        )
        (row,), (numbers,) = self.table("tuning"), rows(self.out, "tuning.csv")
        assert row["Gain (points)"].lstrip("-") == size and row["Significant"] in CELLS[verdict]
        assert f"{float(numbers['gain_pct']):z.3f}" == row["Gain (points)"]
        assert (verb == "loses") == (float(numbers["gain_pct"]) < 0)
        self.unchecked.remove(size)
        there = [own for own in self.table("leaders") if own["Scenario"] == row["Scenario"]]
        for also in there or self.leads.values():
            if {also["Scheme"], also["Compared with"]} == pair:
                assert also["Significant"] in CELLS[verdict]


def some(*values, least=1):
    chosen = st.lists(st.sampled_from(values), min_size=least, unique=True)
    return chosen.map(lambda own: ",".join(map(str, own)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("agreement")


@settings(max_examples=50)
@given(
    x=some(0.1, 0.2, 0.25, 0.3, 0.6, 0.7, least=2),
    y=some(0, 30),
    others=st.none() | some(0.2, 0.45, 0.7),
    levels=some(0, 1, 10),
    noise=st.sampled_from([0, 0.3, 2]),
    seeds=st.sampled_from([1, 2, 4, 6]),
    is_tuned=st.booleans(),
)
def test_the_answer_agrees_with_the_tables(folder, x, y, others, levels, noise, seeds, is_tuned):
    job = [*bowl(folder)[3:], f"nsnr_db={levels}", f"scheme.noise={noise}", f"seeds={seeds}"]
    blocks = [[*job, f"scheme.x={x}", f"scheme.y={y}"]]
    blocks += [[*job, f"scheme.x={others}", "+scheme.label=Other", "scheme.y=1"]] * bool(others)
    findings = computed(folder / "out", *blocks, folders=[folder])
    default, *rest = findings.jobs
    best = next(j for j in rest if j.named(["nsnr_db"]) == default.named(["nsnr_db"]))
    if is_tuned:  # as if one job's settings had won over another's
        study = StudyRecord("s", "mine", default.params, "", {}, {"x": [0]}, best={"x": 9})
        study.default_job, study.best_job = default.key, best.key
        findings.command.studies = [study]
    report = Written(findings)
    report.check_ranking()
    report.check_leads()
    report.check_leaders(is_said=not is_tuned)
    report.check_robustness()
    if is_tuned:
        report.check_tuning(set(map(findings.names.contender, (default, best))))
    assert not report.unchecked, report.text


def test_an_exact_tie_is_no_lead(tmp_path):
    job = f"scheme=greedy,fixed_fraction scheme.p=1 seeds=3 {' '.join(SMALL)}"
    findings = computed(tmp_path, job)
    text = answer_of(findings)
    assert "shares first place" in text and "It ties with" in text and "lead" not in text
    assert [row["Rank"] for row in table_of(findings, "ranking")] == ["1", "1"]
