"""The report after a small sweep, in a real browser."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

import harvestlab as hl
from harvestlab.report.build import write_report
from harvestlab.report.style import looks_of
from planning import computed, report_of
from playing import play
from running import NASTY, SMALL, mlflow_client, mlflow_runs, rows, run_in_process


def test_the_report_opens_offline(swept, browser):
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((swept / "report.html").as_uri())
    expect(page.locator(".answer")).to_contain_text("RCA-RL ranks first")
    expect(page.locator("#ranking")).to_contain_text(NASTY)
    widths = page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert len(widths) == len(list(swept.glob("figures/*.pdf"))) == 9
    assert min(widths) > 500
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert not errors


def test_the_answer_comes_first_and_the_detail_unfolds_and_sorts(swept, browser):
    page = browser.new_page(viewport={"width": 1300, "height": 750})
    page.goto((swept / "report.html").as_uri())
    for selector in (".answer", "#answer img", "nav"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.body.scrollHeight") < 1500
    expect(page.locator("#jobs table")).to_be_hidden()
    page.get_by_role("link", name="Every job").click()
    expect(page.locator("#jobs table")).to_be_in_viewport()

    losses = sorted(round(float(row["loss_pct"]), 3) for row in rows(swept))
    for expected in (losses, losses[::-1]):
        page.locator("#jobs").get_by_role("button", name=re.compile("^Loss %")).click()
        assert list(map(float, page.locator("#jobs td:nth-child(3)").all_inner_texts())) == expected


def test_a_sweep_is_grouped_with_its_report(swept):
    runs = {run.info.run_name: run.info.run_id for run in mlflow_runs(swept, "sweep: small")}
    assert len(runs) == 7
    assert "report.html" in [
        file.path for file in mlflow_client(swept).list_artifacts(runs["report"])
    ]


def test_what_matters_is_on_the_screen_and_a_link_opens_its_section(swept, browser):
    page = browser.new_page(viewport={"width": 1300, "height": 750})
    page.goto(f"{(swept / 'report.html').as_uri()}#jobs")
    for name in ("^Loss %", "^Loss interval", "^Throughput"):
        heading = page.locator("#jobs").get_by_role("button", name=re.compile(name))
        expect(heading).to_be_in_viewport(ratio=1)
    page.evaluate("location.hash = 'differences'")
    expect(
        page.locator("#differences").get_by_role("button", name="Significant")
    ).to_be_in_viewport()


def test_print_has_every_section_and_every_column(swept, browser):
    page = browser.new_page(viewport={"width": 960, "height": 700})  # a Letter page, sideways
    page.goto((swept / "report.html").as_uri())
    pictures = page.pdf(prefer_css_page_size=True).count(b"/Subtype /Image")
    assert pictures >= page.locator("img").count() == 9
    expect(page.locator("#jobs table")).to_be_hidden()  # folded again
    page.emulate_media(media="print")
    for table in page.locator("table").all():
        box = table.bounding_box()
        assert 0 < box["x"] + box["width"] <= 960
        assert table.evaluate("table => table.parentNode.clientHeight >= table.clientHeight > 0")


def test_a_phone_shows_the_title_first_and_figures_that_can_be_read(swept, browser):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto((swept / "report.html").as_uri())
    tops = [page.locator(part).bounding_box()["y"] for part in ("h1", ".answer", "nav")]
    assert tops == sorted(tops)
    assert page.locator("#answer img").evaluate("img => img.width / img.naturalWidth") > 0.59
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def opened(browser, findings):
    path = write_report(findings, draw=lambda drawings: [[b"png", b"pdf"] for _ in drawings])
    page = browser.new_page()
    page.goto(f"{path.as_uri()}#jobs")
    return page


def test_a_heading_sorts_durations_and_settings_by_value(browser, tmp_path):
    job = "arrival=sunlight protocol=continual protocol.steps=600 seeds=1"
    page = opened(
        browser, computed(tmp_path, f"{job} battery=24h,2h,10h scheme.eta3=1e-2,1e-5,1e-4")
    )
    expected = (
        [f"sunlight, battery {size}, 10 dB" for size in ("2h", "10h", "24h")],
        [f"RCA-RL (eta3={rate})" for rate in ("1e-05", "0.0001", "0.01")],
    )
    for place, texts in enumerate(expected, 1):
        page.locator(f"#jobs th:nth-child({place}) button").click()
        shown = page.locator(f"#jobs td:nth-child({place})").all_inner_texts()
        assert list(dict.fromkeys(shown)) == texts


def test_on_a_phone_a_rows_name_stays_in_sight_and_a_wide_table_says_so(swept, browser):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.goto(f"{(swept / 'report.html').as_uri()}#jobs")
    expect(page.locator("#jobs .more")).to_be_visible()
    page.locator("#jobs .scroll").evaluate("box => box.scrollLeft = box.scrollWidth")
    expect(page.locator("#jobs .more")).to_be_hidden()
    scenario, scheme, *_, last = page.locator("#jobs tbody tr").first.locator("td").all()
    boxes = [cell.bounding_box() for cell in (scenario, scheme, last)]
    edges = [edge for box in boxes for edge in (box["x"], box["x"] + box["width"] - 1)]
    assert edges == sorted(edges) and edges[0] >= 0 and edges[-1] <= 390


def test_in_print_a_short_table_stays_whole_and_a_long_one_repeats_its_headings(browser, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("Poppler is not installed")
    schemes = "scheme=greedy,maximin,two_piece,fixed_fraction,rca_ol"
    findings = computed(tmp_path, f"{schemes} nsnr_db=range(14) seeds=2 {' '.join(SMALL)}")
    opened(browser, findings).pdf(path=tmp_path / "a.pdf", prefer_css_page_size=True)
    text = subprocess.check_output(["pdftotext", "-layout", tmp_path / "a.pdf", "-"], text=True)
    pages = text.split("\f")
    with_jobs = [page for page in pages if re.search(r"\d\.\d{4} ", page)]
    assert len(with_jobs) > 1
    assert all("Spilled" in page for page in with_jobs)
    for title, last in (("Who leads where", "Each scenario's best"), ("Paired diff", "Paired. A")):
        assert any(title in page and last in page for page in pages)


def test_figures_hold_the_summarys_numbers(swept):
    (point,) = (
        r for r in rows(swept, "figures/omf.csv") if (r["series"], r["x"]) == ("Greedy", "10")
    )
    (job,) = (r for r in rows(swept) if (r["scheme"], r["nsnr_db"]) == ("greedy", "10"))
    assert float(point["y"]) == pytest.approx(1 - float(job["loss_pct"]) / 100)
    assert float(point["low"]) == pytest.approx(1 - float(job["loss_ci_high"]) / 100)
    assert f"'{NASTY}" in [row["Scheme"] for row in rows(swept, "tables/ranking.csv")]


def test_the_values_of_one_setting_share_a_panel_of_losses(tmp_path):
    findings = computed(
        tmp_path,
        "scheme.eta3=1e-5,1e-4,1e-3,1e-2,1e-1 protocol=episodes protocol.episodes=1 seeds=3",
    )
    (chart,) = (own for own in report_of(findings).charts() if own.name == "learning_loss")
    (panel,) = chart.panels
    assert len({look["color"] for look in looks_of(panel.lines, False, ()).values()}) == 6
    protocol = hl.Episodes(episodes=1)
    own, best = (
        np.mean([play(hl.scheme(name), hl.Scenario(), protocol, [s])[1][0] for s in range(3)], 0)
        for name in ("rca_rl", "opt")
    )
    first_window = 100 * (best[:100] - own[:100]).mean() / best[:20_000].mean()
    assert panel.lines[2].y[0] == pytest.approx(first_window, rel=1e-4)


def test_one_seed_has_no_interval_and_a_sweeps_report_can_be_rebuilt(swept, tmp_path):
    copy = shutil.copytree(swept, tmp_path / "copy")
    run_in_process("-m", "scheme=greedy,opt", "seeds=1", *SMALL, f"out={copy}").ok()
    assert {row["loss_ci_low"] + row["throughput_ci_high"] for row in rows(copy)} == {""}
    assert rows(copy, "tables/differences.csv")[0]["Significant"] == "needs two seeds"
    assert not (copy / "figures" / "omf.png").exists()
    run_in_process("task=report", "sweep=small", f"out={copy}").ok()
    assert (copy / "report.html").read_text() == (swept / "report.html").read_text()
