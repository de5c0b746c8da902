"""The commands and code in the README and the manual run, at small size."""

import re
import shlex
import shutil
import zipfile

import pytest

import harvestlab as hl
import printed
from harvestlab.extensions.export import emulation
from harvestlab.extensions.node import purchase
from playing import sunny
from running import FIXTURES, ROOT, WIND, mlflow_runs, rows, run_in_process

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_COMMANDS = [page for page in PAGES if page != printed.TUTORIAL]  # which has its own test


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    found = [
        shlex.split(line, comments=True)[2:] for line in lines if line.startswith("python run")
    ]
    # The browser and cluster tests start the servers that these two need.
    return [words for words in found if not re.search("task=ui|tracking.uri", " ".join(words))]


def shrunk(words, where):
    line = " ".join(words)
    if re.search("--help|--cfg|task=(report|figure|pack)", line):
        return words
    if "node=" in line:
        coarse = ["node.slot=3h", "node.interval=3h", "seeds=1"]
        own = [word for word in words if not word.startswith(("node.interval", "seeds"))]
        return own + coarse + ["scheme=fixed_interval"] * ("my_node" in line)
    small = ["seeds=2", *where]
    if not re.search("continual|my_trace|solar", line):
        small += ["protocol.train_steps=300"]
    if "task=tune" in line:
        small += ["tune.trials=2", "tune.seeds=1"]
    if "sweep=robustness" in line:
        small += ["scheme=rca_rl", "scheme.eta3=3e-4,1e-3,1e-2", "arrival=uniform", "nsnr_db=0"]
    if "traffic=age" in line:
        small += ["traffic.cap=12"]
    if re.search("sweep=(worlds|mismatch)", line):
        small += ["scheme=greedy"]
    if re.search("paper_(online|limits)", line):
        small += ["nsnr_db=10", "protocol.episode_steps=100", "scheme=rca_rl,lyapunov"]
    elif "my_trace" in line:
        small += ["scheme=wcma_mpc,greedy", "battery=6h"]
    elif "solar" in line:
        small += ["arrival.site=miami", "battery=2h"]
    elif "continual" in line and "trace" not in line:
        small += ["protocol.steps=500"]
    elif not re.search("trace|wind", line):
        small += ["protocol.score_steps=100"]
    elif "wind" in line:
        small += ["scheme=rca_rl_m,offline,ppo", "scheme.hidden=6"]
    return [word for word in words if not word.startswith("ray.address")] + small


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    shutil.copy(FIXTURES / "trace.csv", folder / "my_log.csv")
    (900 * sunny(9)).rename("GHI (W/m2)").to_csv(folder / "my_light.csv")
    shutil.copytree(ROOT / "docs" / "example", folder / "docs" / "example")
    (folder / WIND.name).symlink_to(WIND)
    return folder


@pytest.mark.parametrize(
    "page", [page for page in WITH_COMMANDS if commands(page)], ids=lambda p: p.name
)
@pytest.mark.usefixtures("few_figures", "in_driver")
def test_commands(page, folder, request, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(purchase, "COUNT", 3)
    monkeypatch.setattr(emulation, "can_emulate", lambda: False)
    on_ray = page.name in ("clusters.md", "own-scheme.md")
    where = [request.getfixturevalue("cluster")] if on_ray else []
    for words in commands(page):
        if "sweep=paper_wind" in words and not WIND.exists():
            pytest.skip("the wind file is not at hand")
        run_in_process(*shrunk(words, where)).ok()
        if "scheme=level_keeper,fast_level_keeper,rca_rl" in words:
            plain, compiled, _ = rows(folder / "results")
            assert plain["throughput"] == compiled["throughput"]
            policies = [
                hl.load_policy("results", scheme=name, config_dir="docs/example")
                for name in ("level_keeper", "fast_level_keeper")
            ]
            assert 0 < policies[0](15, 2) == policies[1](15, 2)


@pytest.mark.usefixtures("few_figures", "in_driver")
def test_the_python_api_after_the_main_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_in_process(*shrunk(printed.MAIN, [])).ok()
    exec("".join(blocks(ROOT / "docs" / "python-api.md", "python")), {})


@pytest.mark.usefixtures("few_figures", "in_driver")
def test_the_tutorial(tmp_path, monkeypatch):
    """Its first command runs whole, and prints what the page shows."""
    monkeypatch.chdir(tmp_path)
    printed.write_files(tmp_path)
    for step, words in printed.commands().items():
        small = {"tune": ["tune.trials=3", "tune.seeds=1", "seeds=2"], "world": ["seeds=2"]}
        output = run_in_process(*words, *small.get(step, [])).ok().out
        if step == "compare":
            shown = printed.as_shown(output, tmp_path).partition("\nMLflow")[0]
            assert shown in printed.TUTORIAL.read_text()
        if figure := printed.STEPS[step]:
            assert (tmp_path / "results" / f"{figure}.pdf").exists()
    assert len(rows(tmp_path / "results", "paper/wake.csv")) == 6
    ours = [run for run in mlflow_runs(tmp_path / "results") if "Patient" in run.info.run_name]
    assert ours and all("final/gamma_hat" in run.data.metrics for run in ours)
    assert "own/patient.py" in zipfile.ZipFile(tmp_path / "results" / "pack.zip").namelist()


@pytest.mark.parametrize(
    ("page", "files"),
    [
        ("own-world.md", ["short_packets.py", "reward/short_packets.yaml"]),
        ("traffic.md", ["deadline.py", "traffic/deadline.yaml"]),
    ],
)
def test_a_page_on_own_models_shows_its_files_and_its_real_output(capsys, page, files):
    page = ROOT / "docs" / page
    for name in files:
        assert (ROOT / "docs" / "example" / name).read_text() in page.read_text()
    exec("".join(blocks(page, "python")), {"__name__": "reader"})
    assert capsys.readouterr().out.startswith(*blocks(page, "text"))


def test_the_nodes_python_examples(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks(ROOT / "docs" / "node.md", "python")), names := {})
    assert capsys.readouterr().out == "288.0 100.0\n"
    weather, trace = names["weather"], hl.read_trace("tilted.csv")
    assert (trace.unit, len(trace.readings), trace.hours(0, 1)[0]) == ("W/m2", 8760, 0)
    december, is_mild = weather.index.month == 12, weather.temp_air > 0
    assert trace.readings[december & is_mild].sum() > 1.5 * weather.ghi[december & is_mild].sum()
    assert not trace.readings[~is_mild].any()


def test_the_manual_shows_the_example_files_and_every_public_name():
    page = (ROOT / "docs" / "own-scheme.md").read_text()
    for name in ("level_keeper.py", "fast_level_keeper.py", "scheme/level_keeper.yaml"):
        assert (ROOT / "docs" / "example" / name).read_text() in page
    page = (ROOT / "docs" / "rca-rl.md").read_text()
    for name in ("wake_aware.py", "scheme/wake_aware.yaml"):
        assert (ROOT / "docs" / "example" / name).read_text() in page
    table = (ROOT / "docs" / "python-api.md").read_text().partition("## The public names")[2]
    listed = re.findall(r"`(\w+)", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    shipped = " ".join(path.read_text() for path in ROOT.glob("conf/*/*.yaml"))
    targets = re.findall(r"_target_: harvestlab\.(\S+)", shipped)
    assert len(targets) > 50 and {*listed, *targets} <= {*hl.__all__}


def mapped_files():
    """By sweep, those that the table of the paper's tables and figures names."""
    page = (ROOT / "docs" / "results.md").read_text()
    found = {}
    for sweep, files in re.findall(r"(?m)^\| (?:Table|Figure).*?\| `(\w+)` \| (.*)", page):
        found.setdefault(sweep, []).extend(re.findall(r"`(\w+/[\w.]+)`", files))
    return found


@pytest.mark.usefixtures("few_figures", "in_driver")
@pytest.mark.parametrize("sweep", mapped_files())
def test_each_of_the_papers_tables_and_figures_has_its_file(sweep, tmp_path):
    small = ["seeds=1", "protocol.train_steps=300", "protocol.score_steps=100"]
    if re.search("online|limits|lookahead", sweep):
        small[2:] = ["protocol.episodes=1", "protocol.episode_steps=3000"]
    small += {
        "paper_online": ["scheme=rca_rl", "arrival=uniform", "nmcr=0.5", "nsnr_db=0,10"],
        "paper_limits": ["scheme=rca_rl", "nsnr_db=0,10"],
        "paper_lookahead": ["scheme=rca_rl_elk", "arrival=uniform", "nmcr=0.5", "nsnr_db=0,10"],
        "paper_lookahead_noise": ["scheme=rca_rl_elk", "env.lookahead_noise=0,0.1,0.3"],
        "paper_generic_rl": ["scheme=rca_rl"],
        "paper_wind": ["scheme=rca_rl_m", f"arrival.path={WIND}"],
    }.get(sweep, [])
    if sweep == "paper_wind":
        small = [word for word in small if not word.startswith("protocol")]
        if not WIND.exists():
            pytest.skip("the wind file is not at hand")
    run_in_process(f"sweep={sweep}", *small, f"out={tmp_path}").ok()
    assert [name for name in mapped_files()[sweep] if not (tmp_path / name).exists()] == []


def test_the_architecture_names_files_that_exist():
    named = set(re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text()))
    files = [path.as_posix() for top in ("src", "tests") for path in (ROOT / top).rglob("*.py")]
    assert len(named) > 40
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_table_starts_with_its_heading(page):
    for table in re.findall(r"(?m)(?:^\|.*\n)+", page.read_text()):
        assert re.fullmatch(r"(\|---)+\|", table.splitlines()[1]), table
