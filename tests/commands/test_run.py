"""The main command on local Ray, in an unfriendly environment, and what can be done afterwards."""

import re
import shutil

import numpy as np
import pytest
import yaml

import harvestlab as hl
from running import SMALL, mlflow_client, mlflow_runs, rows, run_in_process, start

COMMAND = ["-m", "scheme=rca_rl,td3", "nmcr=0.1,0.5", "seeds=3", *SMALL]
COLUMNS = (
    "scheme,arrival,nmcr,nsnr_db,seeds,status,throughput,throughput_ci_low,throughput_ci_high,"
    "opt_throughput,omf,loss_pct,loss_ci_low,loss_ci_high"
)
LATER_COLUMNS = (
    "loss_block_ci_low,loss_block_ci_high,learnt_slots,slots_to_1pct,spilled_pct,empty_pct,"
    "loss_median_pct,loss_worst_pct,down_pct"
)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("main")
    deep = folder.joinpath(*["a rather deep folder"] * 6)
    deep.mkdir(parents=True)
    strace = ["strace", "-f", "-qq", "--seccomp-bpf", "-e", "trace=bind,connect,sendto,sendmsg"]
    before = [*strace, "-o", folder / "calls"] if shutil.which("strace") else []
    out, env = folder / "my results, 100% [new]", {"TMPDIR": str(deep), "OMP_NUM_THREADS": "64"}
    ended = start(*COMMAND, "ray.num_cpus=2", f"out={out}", before=before, env=env, cwd=deep).wait()
    assert "RCA-RL" in ended.ok().out
    assert "python run.py task=ui" in ended.out
    assert not list(deep.iterdir())
    return out


def test_it_talks_to_loopback_only(out):
    if not shutil.which("strace"):
        pytest.skip("strace is not installed")
    calls = (out.parent / "calls").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', calls))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_the_summary_has_the_notebooks_numbers(out):
    expected = f"{COLUMNS},{LATER_COLUMNS},loss_median_ci_low,loss_median_ci_high,parameters"
    assert sorted(rows(out)[0]) == sorted(expected.split(","))
    assert [(row["scheme"], row["nmcr"], row["status"]) for row in rows(out)] == [
        (scheme, nmcr, "done") for scheme in ("rca_rl", "td3") for nmcr in ("0.1", "0.5")
    ]
    protocol = hl.Online(train_steps=600, score_steps=200)
    for row in rows(out)[1:3]:
        scenario = hl.Scenario(nmcr=row["nmcr"])
        expected = hl.evaluate(hl.scheme(row["scheme"]), scenario, protocol, seeds=3)
        for column in COLUMNS.split(",")[6:]:
            assert float(row[column]) == pytest.approx(getattr(expected, column), rel=1e-9)
    line = min(out.glob("commands/*/command.txt")).read_text()
    assert line.startswith("python run.py -m scheme=rca_rl,td3 ")


def test_mlflow_has_a_run_for_each_job(out, tmp_path):
    runs, client = {run.info.run_name: run for run in mlflow_runs(out)}, mlflow_client(out)
    assert len(runs) == 4
    run = runs[f"RCA-RL uniform nmcr=0.5 10dB {' '.join(sorted(SMALL))} seeds=3"]
    assert run.data.params["scheme.eta3"] == "0.001"
    assert run.data.metrics["loss_pct"] == pytest.approx(float(rows(out)[1]["loss_pct"]))
    assert run.data.tags["version.numba"]
    seeds = client.get_metric_history(run.info.run_id, "seed/throughput")
    assert np.mean([m.value for m in seeds]) == pytest.approx(run.data.metrics["throughput"])
    for name in ("throughput", "p", "q", "gamma_hat"):
        steps = sorted(m.step for m in client.get_metric_history(run.info.run_id, f"curve/{name}"))
        assert steps == [*range(100, 2201, 100), 2248]
    assert run.data.metrics["curve/optimum"] == run.data.metrics["opt_throughput"]
    client.download_artifacts(run.info.run_id, "config.yaml", tmp_path)
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["scheme"]["warmup"] == 100


def libraries_of(*arguments, code=0):
    """The slow ones that a command imports."""
    ended = start(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).wait()
    assert ended.code == code
    imported = set(re.findall(r"\| +(\w+)$", ended.err, re.MULTILINE))
    return imported & {"numba", "ray", "torch", "mlflow", "matplotlib", "pandas", "optuna"}


def test_a_mistyped_key_is_found_before_the_slow_imports():
    assert not libraries_of("scheme.eta=1", code=2)


def test_short_work_stays_in_the_driver_and_gives_rays_numbers(out, tmp_path):
    command = ["-m", "nmcr=0.1,0.5", "seeds=3", *SMALL, f"out={tmp_path}"]
    assert libraries_of(*command) == {"numba", "pandas", "matplotlib"}
    assert rows(tmp_path) == rows(out)[:2]


def test_a_moved_workspace_resumes_without_computing_or_drawing(out, tmp_path):
    moved = shutil.copytree(out, tmp_path / "elsewhere")
    assert libraries_of(*COMMAND, f"out={moved}") == {"numba", "pandas"}
    assert rows(moved) == rows(out)
    runs = mlflow_runs(moved)
    assert len(runs) == 4
    for run in runs:
        assert run.info.artifact_uri.startswith(moved.as_uri())
        assert len(mlflow_client(moved).list_artifacts(run.info.run_id)) == 2


def test_damaged_units_are_recomputed_alike_on_one_core(out, tmp_path):
    copy = shutil.copytree(out, tmp_path / "copy")
    files = sorted(copy.glob("store/*/*.npz"))
    for i, path in enumerate(files):
        content = bytearray(path.read_bytes())
        content[content.index(b'"throughput"') + 17] ^= 1
        path.write_bytes([content, content[:100], b""][i % 3])
    ended = start(*COMMAND, "ray.num_cpus=1", f"out={copy}").wait().ok()
    assert ended.err.count("is damaged") == len(files)
    assert rows(copy) == rows(out)


def test_more_seeds_compute_only_the_new_ones(out, tmp_path, in_driver, few_figures):
    copy = shutil.copytree(out, tmp_path / "copy")
    more = ["-m", "scheme=rca_rl,td3", "seeds=4", *SMALL, f"out={copy}"]
    assert "Computed 3 units" in run_in_process(*more).ok().out


def test_trained_policies_load(out):
    with pytest.raises(hl.HarvestlabError, match="choose by nmcr"):
        hl.load_policy(out, scheme="td3")
    policy = hl.load_policy(out, scheme="td3", nmcr=0.5, seed=2)
    assert 0 <= policy(8, 1.5) <= 8 < policy.capacity == 20
    with pytest.raises(hl.HarvestlabError, match="above the capacity"):
        policy(21, 1)
