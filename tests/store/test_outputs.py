"""No command replaces or removes a file that harvestlab did not write."""

import os
import shutil

import pytest

from running import SMALL, rows, run_in_process, unpacked

pytestmark = pytest.mark.usefixtures("few_figures", "in_driver")
RUN = ["-m", "scheme=greedy,maximin", "nsnr_db=0,10", "seeds=2", *SMALL]
FIGURE = ["task=figure", "figure.x=nsnr_db", "figure.name=main"]
MINE = '{"format": 1, "whose": "mine"}'


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.parent.name != "locks")
    return {path: path.read_bytes() for path in files}


def plant(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(MINE)
    return path


def assert_refused(out, name, *words):
    before = contents(out)
    ended = run_in_process(*words, f"out={out}")
    assert (ended.code, ended.err.count("Error:")) == (2, 1), ended.err
    assert str(out / name) in ended.err
    assert contents(out) == before


@pytest.fixture(scope="module")
def finished(tmp_path_factory, brief_commands):
    out = tmp_path_factory.mktemp("finished")
    run_in_process(*RUN, f"out={out}").ok()
    return out


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


@pytest.mark.parametrize(
    "name",
    [
        *("figures/loss.pdf", "figures/p_over_time.png", "tables/jobs.tex", "summary.csv"),
        *("report.html", "figures", "workspace.json", "mlflow.db", "optuna.db", "locks/report"),
    ],
)
def test_a_run_among_a_users_files_is_refused_before_any_work(tmp_path, name):
    plant(tmp_path / name)
    assert_refused(tmp_path, name.removesuffix("/report"), *RUN)


def test_files_with_other_names_stay_through_reports_and_cleaning(tmp_path):
    names = ["figures/setup.pdf", "tables/notation.tex", "paper/main.tex", ".video.partial"]
    mine = [plant(tmp_path / name) for name in names]
    run_in_process(*RUN, f"out={tmp_path}").ok()
    (folder,) = tmp_path.glob("commands/*/")
    mine += [plant(folder / "figures" / "notes.pdf"), plant(folder / "tables" / "jobs.tex")]
    mine.append(plant(tmp_path / "store" / "my" / "weights.npz"))
    os.utime(mine[3], (0, 0))
    run_in_process("scheme=greedy", "seeds=1", *SMALL, f"out={tmp_path}").ok()
    run_in_process("task=clean", "clean.remove=true", f"out={tmp_path}").ok()
    assert [path.read_text() for path in mine] == [MINE] * len(mine)
    assert not (tmp_path / "figures" / "omf.pdf").exists()
    assert not (folder / "figures" / "omf.pdf").exists()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("paper/main.tex", FIGURE),
        ("paper/main.pdf", FIGURE),
        ("pack.zip", ["task=pack"]),
        ("export.csv", ["task=export", "scheme=greedy"]),
        ("board.csv", ["task=export", "scheme=greedy"]),
        ("tables/jobs.tex", ["task=report"]),
        ("figures/omf.png", ["scheme=greedy"]),
        ("seeds.csv", ["task=tune"]),
    ],
)
def test_no_task_replaces_a_users_file_or_edit(out, name, words):
    plant(out / name)
    assert_refused(out, name, *words)


def test_an_edit_in_a_commands_own_folder_stays(out):
    (folder,) = out.glob("commands/*/")
    assert_refused(out, plant(folder / "summary.csv").relative_to(out), "task=report")


def test_a_record_cannot_send_its_report_elsewhere(out):
    (record,) = out.glob("commands/*/command.json")
    record.write_text(record.read_text().replace(record.parent.name, "../../elsewhere"))
    run_in_process("task=report", f"out={out}").ok()
    assert not (out.parent / "elsewhere").exists()


def test_our_own_files_are_replaced_even_if_their_listing_is_lost(out):
    for _ in range(2):
        run_in_process(*FIGURE, f"out={out}").ok()
        run_in_process("task=pack", f"out={out}").ok()
    for name in (".written.json", "workspace.json"):
        (out / name).unlink()
    for words in (FIGURE, ["task=pack"], ["scheme=greedy", "seeds=1", *SMALL]):
        run_in_process(*words, f"out={out}").ok()
    assert len(rows(out)) == 1


def test_in_an_older_workspace_a_users_files_are_told_from_ours(tmp_path):
    out = unpacked("workspace_v4.tar.xz", tmp_path)
    figure = ["task=figure", "figure.name=loss", "figure.x=nsnr_db", "arrival=exponential"]
    for name, words in [("summary.csv", ["task=report"]), ("paper/loss.tex", figure)]:
        ours = (out / name).read_bytes()
        plant(out / name)
        assert_refused(out, name, *words)
        (out / name).write_bytes(ours)
    for words in (figure, ["task=report"]):
        run_in_process(*words, f"out={out}").ok()
