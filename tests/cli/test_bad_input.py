"""Faults that are answered before Ray starts."""

import pytest

from running import FIXTURES, TRACE, free_port, run_in_process

NAMED = f"--config-dir={FIXTURES / 'schemes'} scheme=named"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nmrc=0.1", "unknown key nmrc; did you mean nmcr?"),
        ("traffic=queue rate=0.5", "unknown key rate; did you mean traffic.rate?"),
        ("scheme=patient", "for one of your own, add --config-dir FOLDER"),
        ("+colour=red", "unknown key colour"),
        ("scheme.eta=1", "unknown key scheme.eta for scheme=rca_rl"),
        ("ray.cpus=1", "unknown key ray.cpus"),
        ("scheme=rca", "scheme=rca is unknown"),
        ("sweep=nope", "sweep=nope is unknown"),
        ("task=fly", "task=fly"),
        (f"{NAMED} scheme.keywords.batch_size=0", "scheme.keywords.batch_size=0: should be"),
        (f"{NAMED} +scheme.keywords.train_freq=0", "scheme.keywords.train_freq=0: should be"),
        (f"{NAMED} +scheme.keywords.train_freq=[0,step]", "scheme.keywords.train_freq="),
        (f"{NAMED} +scheme.keywords.gradient_steps=0", "scheme.keywords.gradient_steps=0"),
        (f"{NAMED} scheme.keywords.learning_rate=-1", "scheme.keywords.learning_rate=-1"),
        ("scheme.eta3=???", "scheme.eta3 is ???, so it needs a value"),
        ("nmcr=0", "nmcr=0"),
        ("nmcr=abc", "nmcr=abc"),
        ("nmcr=0.1,0.5", "add -m"),
        ("nmcr=1 nmcr=2", "nmcr is given twice"),
        ("nmcr", "is not key=value"),
        ("nmcr=(", "nmcr: cannot read"),
        ("-m arrival=uniform,bernoulli nmcr=0.5,1.5", "nmcr=1.5"),
        ("seeds=0", "seeds=0"),
        ("seeds=true", "seeds=True"),
        ("seed=-1", "seed=-1"),
        ("seed=4294967295", "seed=4294967295"),
        ("nsnr_db=inf", "nsnr_db=inf"),
        ("scheme.eta3=nan", "scheme.eta3=nan"),
        ("scheme=td3 scheme.lr=-1", "scheme.lr=-1"),
        ("env.charge_efficiency=1.1", "env.charge_efficiency=1.1"),
        ("ray.num_cpus=0", "ray.num_cpus=0"),
        ("tracking.uri=somewhere", "tracking.uri"),
        ("tracking.uri=http://me:hunter2@127.0.0.1:port", "tracking.uri"),
        ("arrival=wind", "zenodo.5516539"),
        ("arrival=trace arrival.path=absent.csv", "arrival.path=absent.csv: No such file"),
        (f"arrival=wind arrival.path={TRACE}", "use arrival=trace"),
        (f"arrival=trace arrival.path={TRACE} protocol=episodes", "use protocol=online"),
        (f"arrival=trace arrival.path={TRACE} protocol.train_steps=9999", "protocol.train_steps"),
        (f"arrival=trace arrival.path={TRACE} scheme=opt", "scheme=iid_opt"),
        ("arrival=markov scheme=opt_elk", "correlated"),
        ("scheme=dp_learn_daily", "needs time stamps"),
        ("scheme=td3 scheme.clock=true", "or arrival=sunlight"),
        ("battery=6h", "battery=6h needs time stamps"),
        ("arrival=sunlight battery=6h nmcr=0.5", "give only one of them"),
        ("arrival=sunlight battery=6", "a duration such as 30min"),
        ("arrival=sunlight battery=900d", "choose another"),
        ("nsnr_of=nothing", "nsnr_of=nothing"),
        ("protocol=continual protocol.warmup=7d", "give it in slots"),
        (f"sweep=my_trace arrival.path={TRACE} protocol.warmup=9999", "shorten it"),
        ("sweep=my_trace", "arrival.path"),
        ("arrival=solar arrival.site=moon", "arrival.site=moon"),
        ("scheme=lyapunov", "V is not positive"),
        ("seeds=1e9", "limits.seeds"),
        ("protocol.train_steps=1e13", "limits.slots"),
        ("-m seed=range(0,1000000000000)", "limits.jobs"),
        ("scheme=dp_learn scheme.grid_points=30000", "limits.grid_points"),
        ("task=tune tune.trials=1e9", "limits.trials"),
        ("scheme=sac scheme.keywords.batch_size=8", "unknown key scheme.keywords.batch_size"),
        ("scheme=sac scheme.target_entropy=1", "scheme.target_entropy=1: should be less"),
        (f"{NAMED} +scheme.keywords.verbose=0.5", "verbose=0.5 should be a whole number"),
        ("scheme.eta3=interval(0.1,0.2)", "scheme.eta3 is an interval to search: add task=tune"),
        ("task=tune nmcr=interval(0.1,0.2)", "nmcr: only a scheme's setting"),
        ("task=tune scheme.eta3=tag(ln,interval(0.1,1))", "the only tag of an interval is log"),
        (
            "task=tune scheme.eta=interval(0.1,1)",
            "unknown key scheme.eta for scheme=rca_rl; did you",
        ),
        ("task=tune scheme.eta3=tag(log,interval(0,1))", "scheme.search.eta3: `low > 0`"),
        ("tuned=true tuned_on.seeds=3", "tuned_on.seeds is no key of a scenario"),
        ("tuned=true tuned_on.env.wake=1", "unknown key tuned_on.env.wake"),
        ("tuned=true tuned_on.nmcr=-1", "tuned_on: nmcr=-1"),
        ("task=tune scheme=greedy", "no search space"),
        ("task=tune scheme.search.eta3.low=0", "scheme.search.eta3"),
        ("task=tune +scheme.search.warmup=[0,5]", "scheme.search.warmup"),
        ("task=tune +scheme.search.eta3.step=0.01", "scheme.search.eta3: The parameter `step`"),
        ("task=tune +scheme.search.warmup={low:1,high:9,step:1.5}", "whole number"),
        ("task=tune tune.objective=worst", "needs tune.across=true"),
        ("task=tune tune.across=true tune.objective=best", "tune.objective=best"),
        ("-m task=tune tune.across=true scheme.warmup=5,6", "they differ in scheme.warmup"),
        ("-m task=tune tune.across=true scheme=rca_rl,greedy", "greedy has no search space"),
        ("-m task=tune tune.across=true seed=0,10", "each scenario once"),
        ("precision=0", "precision=0"),
        ("precision=-0.1", "precision=-0.1"),
        ("precision=0.1 max_seeds=5", "above max_seeds=5"),
        ("precision=0.1 max_seeds=100000", "limits.seeds"),
        ("-m precision=0.1,0.2", "takes one value"),
        ("precision=0.1 task=tune", "precision is for runs"),
        ("tuned=true nmcr=0.1 tuned_on.nmcr=0.5", "task=tune scheme=rca_rl nmcr=0.5"),
        ("task=report", "holds no results"),
        ("--config-dir nowhere", "--config-dir nowhere"),
        ("--frobnicate", "--frobnicate"),
    ],
)
def test_bad_input_gets_one_message_before_anything_starts(tmp_path, arguments, message):
    ended = run_in_process(*arguments.split(), f"out={tmp_path / 'out'}")
    assert ended.code == 2
    assert ended.err.count("Error") == 1
    assert message in ended.err
    assert "hunter2" not in ended.err
    assert not (tmp_path / "out").exists()


def test_an_absent_cluster_is_reported_at_once(tmp_path):
    ended = run_in_process(f"ray.address=127.0.0.1:{free_port()}", f"out={tmp_path}")
    assert ended.code == 2
    assert "no cluster answers" in ended.err


DEEP = "[" * 3000 + "]" * 3000


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        (f"nmcr={DEEP}", "nmcr is nested more than"),
        (f"+scheme{'.a' * 3000}=1", "a.a is nested more than"),
        (f"seeds={'sort(' * 3000}1{')' * 3000}", "seeds is nested more than"),
        (f"sweep={'${' * 3000}x{'}' * 3000}", "sweep is nested more than"),
        ("scheme=deep", "scheme=deep: its settings are nested too deeply"),
        ("sweep=deep", "deep.yaml: it is nested too deeply"),
    ],
    ids=lambda text: text[:12],
)
def test_endless_nesting_gets_one_message(tmp_path, argument, message):
    for folder in ("scheme", "sweeps"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "deep.yaml").write_text(f"common: {DEEP}")
    ended = run_in_process("--config-dir", tmp_path, argument, f"out={tmp_path / 'out'}")
    assert ended.code == 2
    assert message in ended.err


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[[1, 1, 1.0e+308]]", "reward.table"),
        (str([[1, 1, 2]] * 5000), "at most 32 items"),
        (str([[1, 1, 2]] * 100_000), "raise limits.config_bytes"),
    ],
    ids=["huge value", "long", "endless"],
)
def test_an_absurd_table_of_modes_gets_one_short_message(tmp_path, table, message):
    (tmp_path / "reward").mkdir()
    (tmp_path / "reward" / "mine.yaml").write_text(f"_target_: harvestlab.Modes\ntable: {table}")
    for words in (["reward=mine"], ["reward=modes", f"reward.table={table}"]):
        ended = run_in_process("--config-dir", tmp_path, *words, f"out={tmp_path / 'out'}")
        assert ended.code == 2 and message in ended.err and len(ended.err) < 500
