"""Features crossed at random. `make crossing` runs a large sample; see `features` to add one."""

import dataclasses
import math
import os
import re
import shlex
import shutil
import warnings

import numpy as np
import pytest
from features import DP_LEARN, OWN, SLOW, Draw
from omegaconf import OmegaConf
from scipy import stats

import harvestlab as hl
from harvestlab.errors import InputError
from harvestlab.schemes.base import sight
from harvestlab.simulation.caveats import caveats_of, may_beat
from planning import plan
from running import mlflow_runs, rows, run_in_process, write_files

FIRST = int(os.environ.get("CROSSING_SEED", 0))
SCENARIOS = range(FIRST, FIRST + int(os.environ.get("CROSSING_SCENARIOS", 14)))
COMMANDS = range(FIRST, FIRST + int(os.environ.get("CROSSING_COMMANDS", 6)))
SEEDS = 4
WORSE = 0.03  # of the optimum's gain over spending nothing: what a learner may trail greedy by
TASKS = ["run", "settings", "tune", "export", "precision", "tune_across"]


def planned(words, scheme):
    seldom = ["scheme.interval=30"] * (scheme == "dp_learn_daily")  # its solves are the slow part
    (job,) = plan(*words, f"scheme={scheme}", *seldom, folders=[OWN])
    return job


def scored(job):
    """The evaluation on the job's own protocol, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = hl.evaluate(job.scheme, job.scenario, job.protocol, seeds=SEEDS)
    assert not [w.message for w in caught if issubclass(w.category, RuntimeWarning)]
    return result, " ".join(str(w.message) for w in caught)


def is_ahead(first, second, margin):
    """Whether the first's throughputs or costs lead by more than the margin, beyond any doubt."""
    leads = first.throughputs - second.throughputs
    if first.costs is not None:
        leads = second.costs - first.costs
    return leads.mean() - stats.t.ppf(0.999, SEEDS - 1) * stats.sem(leads) > margin


@pytest.mark.parametrize("seed", SCENARIOS)
def test_references_and_learners_hold_in_a_random_scenario(seed):
    draw = Draw(f"scenario {seed}")
    world = draw.world()
    (learner,), (other,) = draw.schemes(world, 1, DP_LEARN), draw.schemes(world, 1)
    print(*world, learner, other)
    try:
        greedy_job = planned(world, "greedy")
    except InputError as error:
        assert re.search(r"\b(env|node|reward|arrival|channel|traffic|shift)\b", str(error))
        return
    scenario, (greedy, warned) = greedy_job.scenario, scored(greedy_job)
    # Where the check of the reference could not be met, the product must have said why.
    assert "promised" not in warned
    is_sound = "at fault" not in warned
    assert is_sound or re.search("accurate only|hardly restart", warned)
    idle = float(scenario.world.rates(np.ones(1), np.zeros(1))[0])
    is_trace = not math.isnan(greedy.offline_throughput)
    bound = greedy.offline_throughput if is_trace else greedy.opt_throughput
    scale = abs(bound - idle) + abs(bound) * bool(scenario.battery.base_load)
    if greedy.costs is not None:
        scale = greedy.opt_cost

    best = None
    if is_sound and greedy.reference == "OPT":
        job = planned(world, "opt")
        best, _ = scored(dataclasses.replace(job, scenario=job.scenario.for_reference))
    elif is_trace and not isinstance(scenario.channel, hl.Static):  # a lucky seed may beat it
        best, _ = scored(planned(world, "offline"))
    for name in [learner, *[other] * (other not in SLOW)]:
        try:
            job = planned(world, name)
        except InputError:
            continue
        result, warned = scored(job)
        assert "promised" not in warned
        is_bounded = not may_beat(job.scheme, scenario)
        is_bounded &= not any("lookahead" in seen for seen in sight(job.scheme))
        if is_bounded and is_trace and isinstance(scenario.channel, hl.Static):
            assert result.throughput <= result.offline_throughput + 1e-9, name
        elif is_bounded and best and "starting charge" not in warned:
            assert not is_ahead(result, best, 0.005 * scale), name
        protocol = job.protocol.fitted_to(scenario)
        caveats = caveats_of(job.scheme, scenario, protocol)
        is_excused = scenario.misleads or any(c.text or "traffic" in c.mark for c in caveats)
        if name == learner and not is_excused:
            assert not is_ahead(greedy, result, WORSE * scale), name


def command_of(seed):
    draw, task = Draw(f"command {seed}"), TASKS[seed % len(TASKS)]
    world = draw.world()
    is_whole = any(word.startswith(("node=", "arrival=trace", "arrival=solar")) for word in world)
    protocol = draw.words(
        ["protocol=continual", "protocol=online"]
        if is_whole
        else [
            "protocol=continual protocol.steps=900",
            "protocol.train_steps=700 protocol.score_steps=300",
            "protocol=episodes protocol.train_steps=500 protocol.episodes=3 "
            "protocol.episode_steps=200",
        ]
    )
    names = draw.schemes(world, 3)
    tuning = "scheme=rca_rl task=tune tune.trials=3 tune.seeds=2"
    varied = "node.efficiency=0.6,0.9" if "node.slot=2h" in world else "nsnr_db=-3,8"
    own = {
        "run": f"scheme={','.join(names)} seeds={draw.choice([1, 3])}",
        "settings": f"scheme=rca_rl,rca_rl_elk scheme.eta3=3e-4,2e-3,1e-2 seeds=4 {varied}",
        "tune": f"{tuning} seeds=2",
        "tune_across": f"{tuning} tune.across=true seeds=2 {varied}",
        "export": f"task=export seeds=2 scheme={draw.choice(['dp_learn_light', names[0]])} "
        f"export.prefix={draw.choice(['hl', 'roof'])}",
        "precision": f"scheme={','.join(names[:2])} seeds=2 precision=0.4 max_seeds=5",
    }[task]
    return ["--config-dir", OWN, "-m", *world, *protocol, *own.split()]


def as_experiment(words, folder):
    """The same command, with its seeds and its protocol in an experiment's file."""
    moved = [word for word in map(str, words) if word.startswith(("seeds=", "protocol."))]
    setup = OmegaConf.to_yaml(OmegaConf.from_dotlist(moved))
    write_files(folder, {"experiment/setup.yaml": f"# @package _global_\n{setup}"})
    return ["--config-dir", folder, "+experiment=setup", *(w for w in words if w not in moved)]


@pytest.mark.usefixtures("in_driver")
@pytest.mark.parametrize("seed", COMMANDS)
def test_a_random_command_ends_with_a_result_or_one_refusal(seed, tmp_path, monkeypatch):
    words = command_of(seed)
    print(*words)
    if seed % 2:
        words = as_experiment(words, tmp_path.with_name(f"{tmp_path.name}_setup"))
    ended = run_in_process(*words, f"out={tmp_path}")
    if ended.code:
        # Whether C is good enough to be written shows only after the job has run.
        code = 1 if "Error: no firmware is written, since" in ended.err else 2
        assert ended.code == code and ended.err.count("Error: ") == 1, ended.err
        assert not (tmp_path / "export").exists()
        return
    assert {row["status"] for row in rows(tmp_path)} == {"done"}
    assert all(math.isfinite(float(row["throughput"])) for row in rows(tmp_path))
    assert not re.search(r"\b(nan|inf)\b|promised|beats the", ended.out + ended.err)
    assert (tmp_path / "report.html").exists()
    check_mlflow_has_the_commands_rows(tmp_path)
    again = run_in_process("task=report", f"out={tmp_path}").ok()
    assert again.out.partition("Report:")[0] in ended.out
    check_a_figure_is_drawn_at_the_second_try(tmp_path)
    check_a_pack_gives_the_same_results(words, tmp_path, monkeypatch)


def check_mlflow_has_the_commands_rows(out):
    runs = mlflow_runs(out)
    assert {run.info.status for run in runs} == {"FINISHED"}
    assert all(run.info.end_time >= run.info.start_time for run in runs)
    logged = sorted(run.data.metrics["throughput"] for run in runs)
    assert logged == pytest.approx(sorted(float(row["throughput"]) for row in rows(out)))


def check_a_figure_is_drawn_at_the_second_try(out):
    """If its keys are ambiguous, the command in the message works."""
    figure = ["figure.name=rows", "figure.x=scheme", "figure.lines=nsnr_db", "figure.y=throughput"]
    ended = run_in_process("task=figure", *figure, f"out={out}")
    if ended.code:
        command = shlex.split(ended.err.splitlines()[-1])
        run_in_process(*command[command.index("task=figure") :]).ok()
    drawn = {point["y"] for point in rows(out / "paper", "rows.csv")}
    assert drawn and drawn <= {row["throughput"] for row in rows(out)}


def check_a_pack_gives_the_same_results(words, out, monkeypatch):
    """Its figure and its report, where the workspace is gone."""
    summary = rows(out)
    selected = [f"scheme={summary[0]['scheme']}"]
    if "task=tune" in words:
        selected.append("tuned=false")
    varied = [w.partition("=")[0] for w in map(str, words) if re.fullmatch(r"n[\w.]+=.+,.+", w)]
    if "scheme.eta3=3e-4,2e-3,1e-2" in words:
        selected.append("scheme.eta3=2e-3")
    figure = ["task=figure", "figure.y=throughput", *selected, f"figure.x={[*varied, 'slot'][0]}"]
    ended = run_in_process(*figure, f"out={out}")
    assert not ended.code or "none of these jobs has that over time" in ended.err, ended.err
    drawn = [] if ended.code else rows(out / "paper", "figure.csv")
    if varied:
        assert len(drawn) == 2 and {p["y"] for p in drawn} <= {r["throughput"] for r in summary}

    # Without its log, a pack has no curve over that log's slots.
    with_logs = f"pack.traces={not varied and len(summary) % 2 == 1}"
    if "is left out with it" in run_in_process("task=pack", with_logs, f"out={out}").ok().err:
        drawn = []
    elsewhere = out.with_name(f"{out.name}_unpacked")
    shutil.unpack_archive(out / "pack.zip", elsewhere)
    monkeypatch.chdir(elsewhere)
    shutil.rmtree(out / "store")
    run_in_process("task=report", "out=.").ok()
    for ours, theirs in zip(summary, rows(elsewhere), strict=True):
        assert {k for k in ours if ours[k] != theirs[k]} <= {"arrival.path"}
    if drawn:
        shutil.rmtree("paper")
        run_in_process(*figure, "out=.").ok()
        assert rows(elsewhere / "paper", "figure.csv") == drawn
