"""task=figure and hl.plot: one figure for a paper, from stored results."""

import re
import shutil
import subprocess

import pytest
from matplotlib.figure import Figure

import harvestlab as hl
from harvestlab.sweep.store.workspace import Workspace
from planning import computed
from playing import sunny
from running import SMALL, own_scheme, rows, run_in_process

LABEL = r"R&D_5% $x$ #1"
SHORT = f"seeds=3 {' '.join(SMALL)}"
FIGURE = "figure.x=nsnr_db figure.y=throughput scheme=two_piece,rca_rl,opt nmcr=0.1"
DOCUMENT = r"""
\documentclass[journal]{IEEEtran}
\usepackage{booktabs,graphicx}
\begin{document}
Text.
\begin{figure}[h]\includegraphics[width=\columnwidth]{narrow}\end{figure}
\begin{table}[h]\caption{Narrow}\centering\input{narrow}\end{table}
\begin{table}[h]\caption{Rates}\centering\input{rates}\end{table}
\begin{figure*}\includegraphics[width=\textwidth]{wide}\end{figure*}
\begin{table*}\caption{Wide}\centering\input{wide}\end{table*}
\end{document}
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    schemes = "scheme=opt,rca_rl,two_piece,greedy,maximin,fixed_fraction"
    computed(folder, f"{schemes} nsnr_db=20,-10,0 nmcr=0.1,0.5 {SHORT}")
    computed(folder, f"scheme=rca_ol_sa,opt nsnr_db=0 nmcr=0.9 {SHORT}")
    computed(folder, f"scheme=rca_rl,opt scheme.eta3=1e-5,1e-2 nmcr=0.3 {SHORT}")
    return folder


def draw(out, words, *more):
    return run_in_process("task=figure", *words.split(), *more, f"out={out}")


def test_the_numbers_are_the_summarys_in_the_order_typed(out):
    draw(out, FIGURE).ok()
    points, stored = rows(out, "paper/figure.csv"), hl.load_results(out)
    assert [(p["scheme"], p["x"]) for p in points] == [
        (scheme, x) for scheme in ("two_piece", "rca_rl", "opt") for x in ("-10", "0", "20")
    ]
    table = (out / "paper" / "figure.tex").read_text()
    printed = re.findall(r"\$([\d.]+)(?: \\pm ([\d.]+))?\$", table)
    assert len(printed) == len(points)
    for number, point in enumerate(points):
        job = stored.query(f"scheme == '{point['scheme']}' & nmcr == 0.1 & nsnr_db == {point['x']}")
        expected = job[["throughput", "throughput_ci_low", "throughput_ci_high"]].to_numpy()[0]
        assert [float(point[name]) for name in ("y", "low", "high")] == pytest.approx(expected)
        value, half = printed[number % 3 * 3 + number // 3]
        assert float(value) == pytest.approx(expected[0], abs=1e-3)
        assert float(half or 0) == pytest.approx(expected[2] - expected[0], abs=1e-3)


def test_a_figure_and_its_table_fit_an_ieee_paper(out):
    if not (shutil.which("pdflatex") and shutil.which("pdffonts")):
        pytest.skip("LaTeX or Poppler is not installed")
    every = "scheme=opt,rca_rl,two_piece,greedy,maximin,fixed_fraction figure.x=nsnr_db"
    labels = f"figure.labels.rca_rl={LABEL}", "figure.labels.greedy=" + "WM" * 15
    draw(out, f"{every} nmcr=0.5 figure.name=narrow figure.style=ggplot", *labels).ok()
    wide = "nmcr=0.1,0.5 nsnr_db=-10,0,20 figure.panels=nmcr figure.width=page figure.name=wide"
    draw(out, f"{every} {wide} figure.y=omf", *labels).ok()
    draw(out, "figure.x=scheme.eta3 figure.name=rates").ok()
    (paper := out / "paper").joinpath("paper.tex").write_text(DOCUMENT)

    def said(*command):
        return subprocess.run(command, cwd=paper, capture_output=True, check=True).stdout.decode()

    assert "Overfull" not in said("pdflatex", "-interaction=nonstopmode", "paper.tex")
    text = said("pdftotext", "paper.pdf", "-")
    assert text.count(LABEL) >= 2  # the legends; TeX draws an underscore as a rule
    assert len(re.findall(r"R&D.5%", text)) == 5
    for name, inches in (("narrow", 3.5), ("wide", 7.16)):
        width = re.search(r"Page size: +([\d.]+)", said("pdfinfo", f"{name}.pdf"))[1]
        assert float(width) == pytest.approx(72 * inches)
        fonts = said("pdffonts", f"{name}.pdf").splitlines()[2:]
        assert fonts
        assert all(re.search(r"TrueType +\S+ +yes", font) for font in fonts)
        sizes = said("pdftohtml", "-xml", "-zoom", "1", "-stdout", f"{name}.pdf")
        assert set(re.findall(r'<fontspec .*? size="(\d+)"', sizes)) == {"8"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("figure.x=nsnr_db scheme=greedy", "nmcr still varies (0.1, 0.5): fix it, as in nmcr=0.1"),
        ("figure.x=nsnr_db scheme=rca_ol_sa,greedy nmcr=0.1,0.9", "nmcr still varies"),
        ("figure.x=nmcr scheme=rca_rl nsnr_db=10,0", "still varies"),
        ("figure.x=nsnr_db scheme=greedy,rca_ol_sa nmcr=0.1", "no stored job of scheme=rca_ol_sa"),
        ("figure.x=nsnr scheme=greedy nmcr=0.1", "did you mean nsnr_db"),
        ("scheme=greedy nmcr=0.1", "figure.x must name the horizontal axis: choose from nsnr_db"),
        (f"{FIGURE} figure.y=thruput", "did you mean throughput"),
        (f"{FIGURE} figure.y=arrival", "figure.y=arrival is not a number"),
        (f"{FIGURE} figure.x_log=true", "figure.x_log needs positive numbers"),
        (f"{FIGURE} figure.y_log=true figure.y_limits=[0,4]", "must be positive"),
        (f"{FIGURE} figure.labels.mine=A", "the schemes are two_piece, rca_rl, opt"),
        *(
            (f"{FIGURE} figure.{axis}_limits={ends}", f"figure.{axis}_limits=")
            for axis, ends in [("y", "[0]"), ("y", "[]"), ("y", "[-1e308,1e308]"), ("x", "[1,1]")]
        ),
        (f"{FIGURE} figure.y_limits=[0,a]", "should be two different ends"),
        (f"{FIGURE} figure.width=3", "figure.width=3"),
        (f"{FIGURE} figure.name=../x", "figure.name="),
        (f"{FIGURE} figure.style=gglot", "did you mean ggplot"),
    ],
)
def test_a_figure_that_could_mislead_is_refused(out, words, message):
    ended = draw(out, f"figure.name=refused {words}")
    assert ended.code == 2
    assert message in ended.err
    assert not list(out.glob("paper/refused.*"))


@pytest.mark.parametrize("content", [b"\x89PNG\r\n\xff\xfe", b"figure.dpi: 0"])
def test_an_unusable_style_gets_one_message(out, tmp_path, content):
    (style := tmp_path / "mine.mplstyle").write_bytes(content)
    ended = draw(out, f"{FIGURE} figure.name=refused figure.style={style}")
    assert (ended.code, len(ended.err.splitlines())) == (2, 1)
    assert f"figure.style={style} cannot be used" in ended.err


def test_what_a_figure_does_not_show_is_said(out):
    said = draw(out, f"{FIGURE} figure.y_limits=[null,1] figure.name=cut").ok().err
    assert "the vertical axis hides 1 of the 3 points of RCA-RL" in said
    said = draw(out, "figure.x=nmcr scheme=opt,greedy nsnr_db=0 figure.name=gap").ok().err
    assert "Greedy has no loss_pct at nmcr=0.9" in said


def test_plot_draws_on_the_users_axes_with_lines_that_differ_in_grey(out):
    axes = Figure().add_subplot()
    axes.plot([0, 1], [1, 1], label="Theory")
    keys = {"scheme": ["greedy", "rca_rl"], "nmcr": 0.1, "nsnr_db": 0, "labels": {"greedy": "All"}}
    assert hl.plot(out, x="slot", y="throughput", ax=axes, **keys) is axes
    assert [text.get_text() for text in axes.get_legend().texts] == ["Theory", "All", "RCA-RL"]
    _, greedy, learner = axes.lines
    assert greedy.get_linestyle() != learner.get_linestyle()
    assert greedy.get_marker() != learner.get_marker()
    assert axes.get_xlabel() == "Time (slots)"


def test_a_scheme_without_the_setting_is_a_level_line(out):
    axes = hl.plot(out, "scheme.eta3", "throughput", Figure().add_subplot())
    learner, best = axes.get_legend_handles_labels()[0]
    assert list(best.get_xdata()) == [1e-5, 1e-2]
    assert best.get_ydata()[0] == best.get_ydata()[1] > max(learner.get_ydata())
    assert axes.get_xscale() == "log"


def test_results_of_a_schemes_older_code_are_left_out(tmp_path):
    source = "class Mine:\n    def act(self, obs):\n        return {} * obs.battery\n"
    for share, levels in ((0.2, "0,10,20"), (0.65, "0,10")):
        own_scheme(tmp_path, source.format(share), name="edited")
        findings = computed(tmp_path, f"scheme=mine nsnr_db={levels} {SHORT}", folders=[tmp_path])
    assert "has changed" in draw(tmp_path, "figure.x=nsnr_db scheme=mine").ok().err
    drawn = [float(point["y"]) for point in rows(tmp_path, "paper/figure.csv")]
    assert drawn == pytest.approx([result.score.loss_pct for result in findings.results])


def test_a_loss_against_the_ceiling_has_the_ceilings_interval(tmp_path):
    sunny(200).to_csv(log := tmp_path / "log.csv")
    job = f"scheme=greedy seeds=2 nsnr_db=0,10 battery=6h arrival=trace arrival.path={log}"
    findings = computed(out := tmp_path / "out", job)
    draw(out, "figure.x=nsnr_db figure.y=offline_loss_pct").ok()
    for point, result in zip(rows(out, "paper/figure.csv"), findings.done, strict=True):
        y, low, high = (float(point[name]) for name in ("y", "low", "high"))
        assert y == pytest.approx(
            100 * (1 - result.scores.mean() / result.score.offline_throughput)
        )
        assert low < y < high and (low + high) / 2 == pytest.approx(y, abs=0.01)
        assert abs(y - result.score.loss_pct) > 1


def test_a_tables_margin_is_the_longer_side_of_a_skewed_interval(tmp_path):
    computed(tmp_path, f"scheme=greedy nsnr_db=0,10 {SHORT.replace('seeds=3', 'seeds=6')}")
    draw(tmp_path, "figure.x=nsnr_db").ok()
    printed = re.findall(r"\\pm ([\d.]+)", (tmp_path / "paper" / "figure.tex").read_text())
    for margin, point in zip(printed, rows(tmp_path, "paper/figure.csv"), strict=True):
        y, low, high = (float(point[name]) for name in ("y", "low", "high"))
        assert high - y != pytest.approx(y - low)
        last_digit = 10.0 ** -len(margin.partition(".")[2])
        assert float(margin) == pytest.approx(max(high - y, y - low), abs=last_digit / 2)


def test_untuned_results_are_not_drawn_as_tuned(out):
    ended = draw(out, f"{FIGURE} tuned=true figure.name=refused")
    assert ended.code == 2 and "scheme=rca_rl has no tuned results" in ended.err


def test_results_of_two_releases_are_not_drawn_on_one_line(tmp_path):
    for release, level in (("0.4.0", 0), ("0.5.0", 10)):
        command = computed(tmp_path, f"scheme=greedy nsnr_db={level} {SHORT}").command
        command.versions["harvestlab"] = release
        command.save(Workspace(tmp_path))
    ended = draw(tmp_path, "figure.x=nsnr_db scheme=greedy")
    assert ended.code == 2 and "would mix results of harvestlab 0.4.0 and 0.5.0" in ended.err
    computed(tmp_path, f"scheme=greedy nsnr_db=0,10 {SHORT}")
    draw(tmp_path, "figure.x=nsnr_db scheme=greedy").ok()
