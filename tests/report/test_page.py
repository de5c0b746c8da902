"""The report after a small sweep, in a real browser."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import harvestlab as hl
from harvestlab.report.charts.behaviour import Behaviour
from harvestlab.report.output.drawing import _looks
from planning import computed
from playing import play
from running import NASTY, SMALL, rows, run_in_process


def test_the_report_opens_offline(swept, browser):
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((swept / "report.html").as_uri())
    expect(page.locator(".answer")).to_contain_text("RCA-RL ranks first")
    expect(page.locator("#ranking")).to_contain_text(NASTY)
    widths = page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert len(widths) == len(list(swept.glob("figures/*.pdf"))) == 8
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
        assert list(map(float, page.locator("#jobs td:nth-child(6)").all_inner_texts())) == expected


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
    (chart,) = Behaviour(findings).learning()
    (panel,) = chart.panels
    assert len({look["color"] for look in _looks(panel.lines).values()}) == 6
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
