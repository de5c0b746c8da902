"""task=figure and hl.plot: one figure for a paper, from stored results."""

import itertools
import re
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib.figure import Figure

import harvestlab as hl
from harvestlab.sweep.store.workspace import Workspace
from planning import computed, report_of, table_of
from playing import sunny
from running import SMALL, own_scheme, rows, run_in_process, start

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
\begin{table}[h]\caption{Schemes}\centering\input{schemes}\end{table}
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
    maths = (
        "figure.math=true",
        r"figure.labels.rca_rl=Ours, $\alpha_1 \leq 2$",
        "figure.y_label=Δ ≥ 10⁻³",
    )
    draw(out, "figure.x=scheme.eta3 figure.name=rates", *maths).ok()
    draw(out, f"{every.replace('nsnr_db', 'scheme')} nmcr=0.5 nsnr_db=0 figure.name=schemes").ok()
    (paper := out / "paper").joinpath("paper.tex").write_text(DOCUMENT)

    def said(*command):
        return subprocess.run(command, cwd=paper, capture_output=True, check=True).stdout.decode()

    assert "Overfull" not in said("pdflatex", "-interaction=nonstopmode", "paper.tex")
    text = said("pdftotext", "paper.pdf", "-")
    assert text.count(LABEL) >= 2  # the legends; TeX draws an underscore as a rule
    assert len(re.findall(r"R&D.5%", text)) == 5
    assert "Ours, α1 ≤ 2" in text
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
        ("figure.x=nsnr_db scheme=greedy", "also differ in nmcr, which"),
        ("figure.x=nsnr_db scheme=rca_ol_sa,greedy nmcr=0.1,0.9", "scheme=rca_ol_sa\n"),
        ("figure.x=nmcr scheme=rca_rl nsnr_db=10,0", "also differ in"),
        (
            "figure.x=nsnr_db scheme=greedy,rca_ol_sa nmcr=0.1",
            "no job of scheme=rca_ol_sa with nmcr=0.1 is stored; there is 0.9",
        ),
        (
            "figure.x=nsnr_db scheme=greedy nmcr=0.1 nsnr_db=10",
            "no job of that scheme, nmcr with nsnr_db=10 is stored; there is 20, -10, 0",
        ),
        ("figure.x=nmcr scheme=rca_rl,opt scheme.eta3=0.5", "with scheme.eta3=0.5 is stored"),
        (f"{FIGURE} figure.lines=nsnr_db", "name nsnr_db twice"),
        (f"{FIGURE} figure.lines=eta", "figure.lines=eta is no key"),
        (rf"{FIGURE} figure.math=true figure.x_label=$\nothing$", "a label is no formula"),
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


@pytest.mark.parametrize("content", [b"\x89PNG\r\n\xff\xfe", b"figure.subplot.left: 2"])
def test_an_unusable_style_gets_one_message(out, tmp_path, content):
    (style := tmp_path / "mine.mplstyle").write_bytes(content)
    ended = draw(out, f"{FIGURE} figure.name=refused figure.style={style}")
    assert (ended.code, len(ended.err.splitlines())) == (2, 1)
    assert f"figure.style={style} cannot be used" in ended.err


def test_what_a_figure_does_not_show_is_said(out):
    said = draw(out, f"{FIGURE} figure.y_limits=[null,1] figure.name=cut").ok().err
    assert "the axes hide 1 of the 3 points of RCA-RL" in said
    said = draw(out, f"{FIGURE} figure.x_limits=[-5,null] figure.name=cut").ok().err
    assert "the axes hide 1 of the 3 points of OPT" in said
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


def test_a_line_for_each_value_of_a_setting(out):
    words = "figure.x=slot figure.y=gamma_hat figure.lines=scheme.eta3 scheme.eta3=1e-2,1e-5"
    draw(out, f"{words} figure.name=eta").ok()
    points = pd.read_csv(out / "paper" / "eta.csv").groupby("series", sort=False)["y"]
    assert list(points.groups) == ["η₃ = 10⁻⁵", "η₃ = 10⁻²"]
    slow, fast = abs(points.last() - 1)  # it starts at 1
    assert 20 * slow < fast
    keys = {"lines": "scheme.eta3", "nmcr": 0.3, "scheme": "rca_rl"}
    axes = hl.plot(out, "slot", "gamma_hat", Figure().add_subplot(), **keys)
    assert axes.get_ylabel().startswith("γ̂")
    assert len({(line.get_color(), line.get_marker()) for line in axes.lines}) == 2


def test_lines_and_panels_have_symbols_and_a_scheme_without_the_key_has_one_line(out):
    draw(out, "figure.x=nsnr_db figure.lines=scheme.eta3 figure.panels=nmcr figure.name=a").ok()
    assert [(p["panel"], p["series"]) for p in rows(out, "paper/a.csv")] == [
        ("NMCR = 0.3", name) for name in ("RCA-RL, η₃ = 10⁻⁵", "RCA-RL, η₃ = 10⁻²", "OPT")
    ]


def test_a_logarithmic_axis_reads_powers_of_ten(out):
    axes = hl.plot(out, "scheme.eta3", ax=Figure().add_subplot())
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert {"10⁻⁵", "10⁻⁴", "10⁻³", "10⁻²"} <= set(labels)


def test_schemes_on_the_axis_get_a_row_each(out):
    schemes = ["greedy", "fixed_fraction", "two_piece", "maximin", "rca_rl", "opt"]
    draw(out, f"figure.x=scheme scheme={','.join(schemes)} nmcr=0.1 nsnr_db=0 figure.name=a").ok()
    table = (out / "paper" / "a.tex").read_text().splitlines()
    assert [line.count("&") for line in table if "$" in line] == [1] * 6
    axes = Figure((3.5, 2.5)).add_subplot()
    hl.plot(out, "scheme", ax=axes, scheme=schemes, nmcr=0.1, nsnr_db=0)
    boxes = [label.get_window_extent() for label in axes.get_yticklabels()]
    assert len(boxes) == 6
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_an_absent_font_or_glyph_gets_one_message(out, tmp_path):
    (style := tmp_path / "mine.mplstyle").write_text("font.family: No Such Face")
    words = [*FIGURE.split(), "figure.name=font", f"figure.style={style}", "figure.y_label=速率"]
    ended = start("task=figure", *words, f"out={out}").wait().ok()
    assert ended.err.splitlines() == [
        "Warning: the font No Such Face is not installed, so DejaVu Sans is used",
        "Warning: the font has no 速 率: name one that has in the file of figure.style",
    ]


def test_on_a_log_the_default_is_the_reports_loss_with_one_kind_of_interval(tmp_path):
    sunny(100).to_csv(log := tmp_path / "log.csv")
    job = f"scheme=greedy,iid_opt seeds=2 arrival=trace arrival.path={log}"
    for sizes, interval in (("2h,6h", "Over time blocks"), ("2h,240h", "Loss interval")):
        jobs = table_of(computed(out := tmp_path / "out", f"{job} battery={sizes}"), "jobs")
        said = draw(out, "figure.x=battery").ok().err
        assert ("for that recording only" in said) == (interval == "Loss interval")
        points = pd.read_csv(out / "paper" / "figure.csv").query("scheme == 'greedy'")
        assert [(f"{p.y:.3f}", f"{p.low:.3f} to {p.high:.3f}") for p in points.itertuples()] == [
            (row["Below ceiling %"], row[interval]) for row in jobs if row["Scheme"] == "Greedy"
        ]
    assert "Loss against the ceiling" in (out / "paper" / "figure.tex").read_text()


def test_an_age_and_a_queues_cost_share_no_axis(tmp_path):
    findings = computed(tmp_path, f"scheme=best_effort traffic=age,queue nsnr_db=5,10 {SHORT}")
    assert "the mean age or the queue length plus drop cost." in report_of(findings).coverage
    ended = draw(tmp_path, "figure.x=nsnr_db figure.y=cost figure.lines=traffic figure.y_label=A")
    assert ended.code == 2 and "would mix Mean age (slots) and Queue length" in ended.err
    draw(tmp_path, "figure.x=nsnr_db figure.y=cost figure.panels=traffic").ok()
    table = (tmp_path / "paper" / "figure.tex").read_text()
    assert "Mean age (slots), traffic = age" in table and "traffic = queue" in table


def test_a_panel_without_a_curve_is_left_empty_and_named(out):
    words = "figure.x=slot figure.y=gamma_hat figure.panels=scheme figure.lines=nmcr nsnr_db=0"
    said = draw(out, f"{words} scheme=rca_rl,greedy figure.name=blank").ok().err
    assert "Greedy, NMCR = 0.1 at scheme = greedy has no gamma_hat" in said
    assert {point["scheme"] for point in rows(out, "paper/blank.csv")} == {"rca_rl"}
