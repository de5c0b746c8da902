"""From overrides and sweeps to jobs."""

import shutil

import pytest

from harvestlab.cli.usage import FIRST
from harvestlab.sweep.config.catalogue import Catalogue, description
from harvestlab.sweep.config.schema import GROUPS
from planning import plan
from playing import NEED_A_CLOCK, NEED_A_NODE, NEED_TRAFFIC
from running import TRACE, run_in_process


def test_limits_can_be_raised():
    assert len(plan("seeds=10001", "limits.seeds=20000")[0].record.units) == 10001


@pytest.mark.parametrize("name", ["a b (1), [x].csv", "it's=${odd}.csv", "100% ü.csv"])
def test_a_path_is_taken_as_typed(tmp_path, name):
    shutil.copy(TRACE, tmp_path / name)
    (job,) = plan("arrival=trace", f"arrival.path={tmp_path / name}")
    assert job.record.account["file"] == name


def test_several_paths_and_hydras_own_quotes_still_work(tmp_path):
    (tmp_path / "b.csv").write_text(TRACE.read_text()[:-200].rpartition("\n")[0])
    assert len(plan("arrival=trace", f"arrival.path={TRACE},{tmp_path / 'b.csv'}")) == 2
    assert len(plan("arrival=trace", f"arrival.path='{TRACE}'")) == 1


def test_a_setting_applies_to_the_schemes_that_have_it():
    jobs = plan("scheme=rca_rl,greedy", "scheme.eta3=0.1,0.01")
    found = [(job.choices["scheme"], job.record.params.get("scheme.eta3")) for job in jobs]
    assert found == [("rca_rl", 0.1), ("rca_rl", 0.01), ("greedy", None)]


@pytest.mark.parametrize("group", GROUPS)
def test_every_option_composes_with_the_defaults_of_its_class(group):
    whole_help = run_in_process("--help", "all").out
    for name, path in Catalogue().options(group).items():
        assert description(path) in whole_help
        if name in ("wind", "limited"):  # these exist to differ from the defaults
            continue
        extra = {"lyapunov": ["env=limited"], "trace": [f"arrival.path={TRACE}"]}.get(name, [])
        if name in NEED_A_CLOCK:
            extra = ["arrival=sunlight"]
        if name in NEED_A_NODE:
            extra = ["arrival=sunlight", "node=lora_cell", "protocol.steps=500"]
        if name in NEED_TRAFFIC:
            extra = ["traffic=age"]
        if name == "table":
            extra = ["arrival.probabilities=[0.5,0.5]"]
        (job,) = plan(f"{group}={name}", *extra)
        built = job.targets[group].build(group)
        assert set(job.targets[group].settings) == set(type(built).model_fields) - {"counts_on"}
        if name not in ("modes", "table"):  # their classes are general, without defaults
            assert built.model_dump(exclude={"path"}) == type(built)().model_dump(exclude={"path"})


SWEEP_JOBS = {
    "age": 20,
    "eta3_sensitivity": 9,
    "fair_tuning": 10,
    "mismatch": 70,
    "my_node": 7,
    "my_trace": 51,
    "paper_dynamics": 7,
    "paper_generic_rl": 16,
    "paper_limits": 63,
    "paper_lookahead": 378,
    "paper_lookahead_noise": 15,
    "paper_online": 448,
    "paper_wind": 15,
    "robustness": 160,
    "solar_benchmark": 255,
    "worlds": 40,
}


@pytest.mark.parametrize("name", Catalogue().options("sweep"))
def test_every_sweep_composes(name):
    trace = ["arrival=trace", f"arrival.path={TRACE}"] if name in ("paper_wind", "my_trace") else []
    trace += ["arrival=sunlight", "protocol.steps=500"] * (name == "my_node")
    assert len(plan(f"sweep={name}", *trace)) == SWEEP_JOBS[name]


def test_overrides_narrow_and_shrink_a_sweep():
    def params(*arguments, key="scheme"):
        jobs = plan("sweep=paper_online", "nsnr_db=10", "arrival=uniform", *arguments)
        return [job.record.params[key] for job in jobs]

    assert params("nmcr=0.1", "scheme=rca_rl,lyapunov") == ["rca_rl", "lyapunov"]
    assert "lyapunov" not in params("nmcr=0.5") + params("nmcr=0.3")
    assert params("nmcr=0.1", "scheme=greedy") == ["greedy"]
    assert params("nmcr=0.1", "protocol.episodes=20", key="protocol.episodes") == [20] * 8


def test_the_help_fits_one_screen_and_its_commands_compose():
    lines = run_in_process("--help").out.splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80
    for _, arguments in FIRST:
        assert "scheme:" in run_in_process("--cfg", "job", *arguments.split()).ok().out
