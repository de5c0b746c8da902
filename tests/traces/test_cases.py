"""Made-up files in the shapes of real exports, with the values that went into them."""

import csv
import shlex

import pytest

import harvestlab as hl
from running import FIXTURES

pytestmark = pytest.mark.quick


def cases_in(folder):
    return list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))


FOLDER, LOGS = FIXTURES / "traces", FIXTURES / "logs"
CASES = cases_in(FOLDER)
REFUSED = {
    "stamps_whole_seconds.csv": r"lines 2 and 3.*arrival\.duplicates=mean",
    "layout_changes.csv": "line 452 has 2 fields",
}


def settings_of(case):
    return dict(setting.split("=") for setting in shlex.split(case["settings"]))


def assert_expected(trace, case, rounding=0):
    assert len(trace.readings) == int(case["slots"])
    assert trace.step == (float(case["step_seconds"]) if case["step_seconds"] else None)
    assert trace.readings.mean() == pytest.approx(
        float(case["mean_reading"]), rel=1e-6, abs=rounding
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_with_its_settings(case):
    trace = hl.read_trace(FOLDER / case["file"], **settings_of(case))
    assert_expected(trace, case)
    assert len(trace.episode_starts) == (2 if case["note"].startswith("Two episodes") else 1)
    if case["note"].endswith("warn"):
        assert "differ widely" in trace.account["WARNING"]


@pytest.mark.parametrize(
    ("case", "key"),
    [
        (c, key)
        for c in CASES
        for key in ("gaps", "reading", "series", "header")
        if key in settings_of(c)
    ],
    ids=lambda value: value if isinstance(value, str) else value["file"],
)
def test_without_the_key_it_is_announced_or_refused(case, key):
    settings = {name: value for name, value in settings_of(case).items() if name != key}
    if key in ("series", "header"):
        with pytest.raises(hl.HarvestlabError, match=f"arrival.{key}"):
            hl.read_trace(FOLDER / case["file"], **settings)
    else:
        trace = hl.read_trace(FOLDER / case["file"], **settings)
        assert_expected(trace, case)
        assert any("recognised" in str(x) and f"arrival.{key}" in x for x in trace.account.values())


@pytest.mark.parametrize("case", cases_in(LOGS), ids=lambda case: case["file"])
def test_logs_keep_their_energy_and_their_time(case):
    path, settings = LOGS / case["file"], settings_of(case)
    if case["file"] in REFUSED:
        with pytest.raises(hl.HarvestlabError, match=REFUSED[case["file"]]):
            hl.read_trace(path, **settings)
        return
    trace = hl.read_trace(path, **settings)
    assert_expected(trace, case)
    assert len(trace.episode_starts) == (2 if case["note"].endswith("two episodes") else 1)
    assert (trace.times[1:] > trace.times[:-1]).all()


@pytest.mark.parametrize(
    ("folder", "case"),
    [(name, case) for name in ("units", "codes") for case in cases_in(FIXTURES / name)],
    ids=lambda value: value if isinstance(value, str) else value["file"],
)
def test_units_clocks_and_codes(folder, case):
    path, settings = FIXTURES / folder / case["file"], settings_of(case)
    trace = hl.read_trace(path, **settings)
    if "duplicates" in settings:
        assert "arrival.duplicates=sum" in trace.account["WARNING about the energy"]
        trace = hl.read_trace(path, duplicates="sum")
    assert_expected(trace, case, rounding=5e-5 * (folder == "codes"))  # given to four decimals
    assert (trace.unit or "none") == case["unit"]


def test_what_the_notes_on_the_logs_ask_for():
    titled = hl.read_trace(LOGS / "title_wider_than_header.csv")
    assert titled.account["value column"] == "PV yield (kWh)"
    assert hl.read_trace(LOGS / "sunset_column.csv", column="Radiation").calendar == "dated"
    merged = hl.read_trace(LOGS / "stamps_whole_seconds.csv", duplicates="mean")
    assert (len(merged.readings), merged.readings.mean()) == (150, pytest.approx(1.6292333))
    assert hl.read_trace(LOGS / "fractional_seconds.csv", column="Reading").step == 0.25
