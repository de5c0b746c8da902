"""The report and the MLflow UI after a small sweep, in a real browser."""

import csv
import io
import re
import shutil
import signal

import pytest
from playwright.sync_api import expect, sync_playwright

from harvestlab.report.formats import Table, as_csv, as_latex, as_markdown
from running import SMALL, here, mlflow_client, mlflow_runs, rows, start

NASTY = "=1+<b>_50% $x^$ & co"
SWEEP = "common: [seeds=3, 'nsnr_db=0,10']\nblocks: [['scheme=rca_rl,greedy,nasty']]\n"


@pytest.fixture(scope="module")
def out(tmp_path_factory, cluster):
    folder = tmp_path_factory.mktemp("report")
    for name, content in {
        "sweeps/small.yaml": SWEEP,
        "scheme/nasty.yaml": f"defaults: [two_piece, _self_]\nlabel: '{NASTY}'\n",
    }.items():
        (folder / name).parent.mkdir()
        (folder / name).write_text(content)
    here("--config-dir", folder, "sweep=small", *SMALL, f"out={folder / 'out'}", cluster).ok()
    return folder / "out"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


def test_the_report_opens_offline(out, browser):
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((out / "report.html").as_uri())
    expect(page.locator(".answer")).to_contain_text("RCA-RL ranks first")
    expect(page.locator("#ranking")).to_contain_text(NASTY)
    widths = page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert len(widths) == len(list(out.glob("figures/*.pdf"))) == 7
    assert min(widths) > 500
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert not errors


def test_mlflow_opens_on_the_runs_and_compares_them(out, browser):
    server = start("task=ui", f"out={out}")
    try:
        page = browser.new_page(viewport={"width": 1700, "height": 900})
        page.set_default_timeout(90_000)
        page.goto(re.search(r"http://127\.0\.0\.1:\S+", server.popen.stdout.readline())[0])
        for column in ("scheme", "nsnr_db", "throughput", "opt_throughput", "loss_pct"):
            header = page.get_by_role("columnheader").get_by_text(column, exact=True)
            expect(header).to_be_in_viewport(timeout=90_000)
        for name in ("RCA-RL", "Greedy"):
            row = page.get_by_role("row").filter(has_text=f"{name} uniform nmcr=0.5 10dB")
            row.get_by_role("checkbox").first.check()
        expect(page.get_by_text(rows(out)[3]["throughput"][:5]).first).to_be_visible()
        page.get_by_role("button", name="Compare", exact=True).click()
        expect(page.get_by_text("Comparing 2 Runs")).to_be_visible(timeout=90_000)
        expect(page.get_by_text("loss_pct", exact=True).first).to_be_attached()
    finally:
        server.popen.send_signal(signal.SIGKILL)
        server.wait()


def test_a_sweep_is_grouped_with_its_report(out):
    runs = {run.info.run_name: run.info.run_id for run in mlflow_runs(out, "sweep: small")}
    assert len(runs) == 7
    assert "report.html" in [
        file.path for file in mlflow_client(out).list_artifacts(runs["report"])
    ]


def test_figures_hold_the_summarys_numbers(out):
    (point,) = (
        r for r in rows(out, "figures/omf.csv") if (r["series"], r["x"]) == ("Greedy", "10")
    )
    (job,) = (r for r in rows(out) if (r["scheme"], r["nsnr_db"]) == ("greedy", "10"))
    assert float(point["y"]) == pytest.approx(1 - float(job["loss_pct"]) / 100)
    assert float(point["low"]) == pytest.approx(1 - float(job["loss_ci_high"]) / 100)
    assert f"'{NASTY}" in [row["Scheme"] for row in rows(out, "tables/ranking.csv")]


def test_one_seed_has_no_interval_and_a_sweeps_report_can_be_rebuilt(out, tmp_path):
    copy = shutil.copytree(out, tmp_path / "copy")
    here("-m", "scheme=greedy,opt", "seeds=1", *SMALL, f"out={copy}").ok()
    assert {row["loss_ci_low"] + row["throughput_ci_high"] for row in rows(copy)} == {""}
    assert rows(copy, "tables/differences.csv")[0]["Significant"] == "needs two seeds"
    assert not (copy / "figures" / "omf.png").exists()
    here("task=report", "sweep=small", f"out={copy}").ok()
    assert (copy / "report.html").read_text() == (out / "report.html").read_text()


def test_names_stay_text():
    table = Table("t", "T", ["a_b"], [[NASTY], ["[x] | \\y"], ["-1.5"], ["@sum"]])
    assert r"=1+\textless{}b\textgreater{}\_50\% \$x\textasciicircum{}\$ \& co \\" in as_latex(
        table
    )
    assert r"{[}x{]} \textbar{} \textbackslash{}y" in as_latex(table)
    assert r"| \[x\] \| \\y |" in as_markdown(table)
    cells = [row[0] for row in csv.reader(io.StringIO(as_csv(table.columns, table.rows)))]
    assert cells == ["a_b", f"'{NASTY}", "[x] | \\y", "-1.5", "'@sum"]
