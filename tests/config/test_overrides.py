"""Overrides and interpolations mean what they mean to Hydra."""

import datetime
import json
import shutil

import pytest
from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf

import harvestlab as hl
from harvestlab.cli.request import Request
from harvestlab.folders import shipped
from planning import plan
from running import TRACE, run_in_process

NAMES = st.sampled_from(["low", "high", "log", "eta3", "new"])
VALUES = st.recursive(
    st.sampled_from([1, 1e-3, True, None, "text"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=4,
)
KEYS = ["scheme.eta3", "scheme.search", "scheme.search.eta3", "scheme.search.eta3.log", "tuned_on"]


@st.composite
def overrides(draw):
    keys = draw(st.lists(st.sampled_from([*KEYS, "scheme.a.b"]), max_size=3, unique=True))
    prefixes = [draw(st.sampled_from(["", "+", "++", "++", "~"])) for _ in keys]
    return [
        f"~{key}" if prefix == "~" else f"{prefix}{key}={json.dumps(draw(VALUES))}".replace('"', "")
        for prefix, key in zip(prefixes, keys, strict=True)
    ]


@settings(
    max_examples=30, suppress_health_check=[HealthCheck.filter_too_much, HealthCheck.too_slow]
)
@given(overrides())
def test_whatever_hydra_accepts_gives_its_config(arguments):
    with initialize_config_dir(str(shipped("conf")), version_base="1.3"):
        try:
            expected = OmegaConf.to_container(compose("config", arguments))
        except (HydraException, AssertionError):
            reject()  # only what Hydra accepts counts as an example
    (job,) = Request(arguments).composer.jobs()
    assert job.tree == expected


def test_a_dict_is_merged():
    (job,) = plan("scheme.search.eta3={low:1e-5,high:1e-2}")
    assert job.search == {"eta3": {"low": 1e-5, "high": 1e-2, "log": True}}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("range(0.1,0.4,0.1)", [0.1, 0.2, 0.3]),
        ("range(0.7,0,-0.35)", [0.7, 0.35]),
        ("sort(range(0,25,10),reverse=true)", [20, 10, 0]),
        ("sort(sweep=range(25,0,-10))", [5, 15, 25]),
    ],
)
def test_ranges(text, values):
    assert [job.config.nsnr_db for job in plan(f"nsnr_db={text}")] == values


def test_interpolations_in_the_commands_own_keys():
    def out(*arguments):
        return Request(arguments, True).config.out

    assert out("out=runs/${now:%Y}") == f"runs/{datetime.date.today().year}"
    assert out("out=${hydra:runtime.choices.scheme}/${nmcr}", "nmcr=0.2") == "rca_rl/0.2"
    with pytest.raises(hl.HarvestlabError, match="differs between jobs"):
        out("out=runs/${nmcr}", "nmcr=0.1,0.2")


def test_interpolations_in_and_of_an_arrival(tmp_path, monkeypatch):
    (tmp_path / "arrival").mkdir()
    (tmp_path / "arrival" / "roof.yaml").write_text(
        "defaults: [trace, _self_]\npath: ${oc.env:LOG}"
    )
    with pytest.raises(hl.HarvestlabError, match=r"arrival\.path.*LOG"):
        plan("arrival=roof", folders=[tmp_path])
    monkeypatch.setenv("LOG", str(shutil.copy(TRACE, tmp_path / "roof.csv")))
    assert plan("arrival=roof", folders=[tmp_path])[0].record.account["file"] == "roof.csv"
    assert plan("arrival=markov", "nmcr=${arrival.persistence}")[0].config.nmcr == 0.9

    (tmp_path / "odd.csv").write_text(TRACE.read_text().replace("\n", "${x}\n", 1))
    column = TRACE.read_text().partition("\n")[0].rpartition(",")[2] + "${x}"
    (job,) = plan(
        "arrival=trace", f"arrival.path={tmp_path / 'odd.csv'}", f"arrival.column={column}"
    )
    assert job.record.account["value column"] == column


def test_version():
    assert run_in_process("--version").ok().out.startswith("harvestlab 0.")
