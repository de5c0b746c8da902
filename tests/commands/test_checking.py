"""Everything that happens before Ray starts."""

import shutil

import pytest

import harvestlab as hl
from harvestlab.experiment.catalogue import Catalogue, description
from harvestlab.experiment.compose import Composer
from harvestlab.experiment.config import GROUPS
from harvestlab.experiment.plan import Planner
from running import FIXTURES, free_port, here

TRACE = FIXTURES / "trace.csv"


def plan(*arguments, folders=()):
    catalogue = Catalogue(folders)
    composer = Composer(arguments, True, catalogue)
    return Planner(catalogue, composer.command.limits).plan(composer.jobs())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nmrc=0.1", "unknown key nmrc; did you mean nmcr?"),
        ("+colour=red", "unknown key colour"),
        ("scheme.eta=1", "unknown key scheme.eta for scheme=rca_rl"),
        ("ray.cpus=1", "unknown key ray.cpus"),
        ("scheme=rca", "scheme=rca is unknown"),
        ("sweep=nope", "sweep=nope is unknown"),
        ("task=fly", "task=fly"),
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
        ("scheme=lyapunov", "V is not positive"),
        ("seeds=1e9", "limits.seeds"),
        ("protocol.train_steps=1e13", "limits.slots"),
        ("-m seed=range(0,1000000000000)", "limits.jobs"),
        ("scheme=dp_learn scheme.grid_points=30000", "limits.grid_points"),
        ("task=tune tune.trials=1e9", "limits.trials"),
        ("task=tune scheme=greedy", "no search space"),
        ("task=tune scheme.search.eta3.low=0", "scheme.search.eta3"),
        ("task=tune +scheme.search.warmup=[0,5]", "scheme.search.warmup"),
        ("tuned=true nmcr=0.1 tuned_on.nmcr=0.5", "task=tune nmcr=0.5"),
        ("task=report", "holds no results"),
        ("--config-dir nowhere", "--config-dir nowhere"),
        ("--frobnicate", "--frobnicate"),
    ],
)
def test_bad_input_gets_one_message_before_anything_starts(tmp_path, arguments, message):
    ended = here(*arguments.split(), f"out={tmp_path / 'out'}")
    assert ended.code == 2
    assert ended.err.count("Error") == 1
    assert message in ended.err
    assert "hunter2" not in ended.err
    assert not (tmp_path / "out").exists()


def test_an_absent_cluster_is_reported_at_once(tmp_path):
    ended = here(f"ray.address=127.0.0.1:{free_port()}", f"out={tmp_path}")
    assert ended.code == 2
    assert "no cluster answers" in ended.err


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
    for name, path in Catalogue().options(group).items():
        assert description(path) in here("--help").out
        if name in ("wind", "limited"):  # these exist to differ from the defaults
            continue
        extra = {"lyapunov": ["env=limited"], "trace": [f"arrival.path={TRACE}"]}.get(name, [])
        (job,) = plan(f"{group}={name}", *extra)
        built = job.targets[group].build(group)
        assert set(job.targets[group].settings) == set(type(built).model_fields)
        assert built.model_dump(exclude={"path"}) == type(built)().model_dump(exclude={"path"})


SWEEP_JOBS = {
    "eta3_sensitivity": 9,
    "paper_dynamics": 7,
    "paper_generic_rl": 16,
    "paper_limits": 63,
    "paper_lookahead": 378,
    "paper_lookahead_noise": 15,
    "paper_online": 448,
    "paper_wind": 11,
}


@pytest.mark.parametrize("name", Catalogue().options("sweep"))
def test_every_sweep_composes(name):
    trace = ["arrival=trace", f"arrival.path={TRACE}"] * (name == "paper_wind")
    assert len(plan(f"sweep={name}", *trace)) == SWEEP_JOBS[name]


def test_overrides_narrow_and_shrink_a_sweep():
    def params(*arguments, key="scheme"):
        jobs = plan("sweep=paper_online", "nsnr_db=10", "arrival=uniform", *arguments)
        return [job.record.params[key] for job in jobs]

    assert params("nmcr=0.1", "scheme=rca_rl,lyapunov") == ["rca_rl", "lyapunov"]
    assert "lyapunov" not in params("nmcr=0.5") + params("nmcr=0.3")
    assert params("nmcr=0.1", "scheme=greedy") == ["greedy"]
    assert params("nmcr=0.1", "protocol.episodes=20", key="protocol.episodes") == [20] * 8


def test_keys_follow_what_affects_a_result():
    def units(*arguments):
        return plan(*arguments)[0].record.units

    assert units("seeds=3") == units("seeds=5")[:3] == units("seed=0", "seeds=3", "nsnr_db=10.0")
    assert units("seed=2", "seeds=1") == units("seeds=3")[2:]
    for change in ("scheme.warmup=99", "channel=rician", "protocol.train_steps=5", "env=limited"):
        assert not set(units(change)) & set(units())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class Mine(:", "SyntaxError.*line 1"),
        ("import nothing_like_this", "nothing_like_this.*mine_.*line 1"),
        ("class Mine: pass", "act method"),
        ("class Mine:\n sees = ['future']\n def act(self, obs): return 0", "sees names"),
        ("class Other: pass", "no attribute 'Mine'"),
    ],
)
def test_a_broken_scheme_of_ones_own_is_named(tmp_path, source, message):
    module = f"mine_{len(source)}"
    (tmp_path / "scheme").mkdir()
    (tmp_path / "scheme" / "mine.yaml").write_text(f"_target_: {module}.Mine")
    (tmp_path / f"{module}.py").write_text(source)
    with pytest.raises(hl.HarvestlabError, match=message):
        plan("scheme=mine", folders=[tmp_path])


def test_editing_a_scheme_or_its_helper_changes_its_keys(tmp_path):
    def units(name, file=None, addition=""):
        folder = shutil.copytree(FIXTURES / "schemes", tmp_path / name)
        if file:
            (folder / file).write_text((folder / file).read_text() + addition)
        return plan("scheme=troubled", folders=[folder])[0].record.units

    original = units("original")
    assert units("commented", "troubled.py", "# a remark\n") == original
    assert units("edited", "troubled.py", "X = 1\n") != original
    assert units("helper", "troubled_helper.py", "X = 1\n") != original
