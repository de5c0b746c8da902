"""The MLflow UI after a small sweep, in a real browser."""

import re
import signal

from playwright.sync_api import expect

from running import mlflow_client, mlflow_runs, rows, start


def test_mlflow_opens_on_the_runs_and_compares_them(swept, browser):
    server = start("task=ui", f"out={swept}")
    try:
        page = browser.new_page(viewport={"width": 1300, "height": 900})
        page.set_default_timeout(90_000)
        table, charts = (
            re.search(r"http://127\.0\.0\.1:\S+", server.popen.stdout.readline())[0]
            for _ in range(2)
        )
        page.goto(charts)
        for name in ("loss_pct", "curve/loss_pct", "nsnr_db vs. loss_pct"):
            title = page.get_by_role("heading", name=name, exact=True)
            title.evaluate("title => title.scrollIntoView()")  # which has the next one drawn
            assert title.evaluate("title => title.scrollWidth <= title.clientWidth")
        page.goto("about:blank")
        page.goto(table)
        for column in ("throughput", "loss_pct"):
            header = page.get_by_role("columnheader").get_by_text(column, exact=True)
            expect(header).to_be_in_viewport(ratio=1, timeout=90_000)
        names = page.get_by_role("gridcell").get_by_role("link")
        expect(names.first).to_contain_text("RCA-RL")  # the best comes first
        assert names.evaluate_all(
            "all => all.every(a => a.scrollWidth <= a.parentNode.clientWidth)"
        )
        for name in ("RCA-RL", "Greedy"):
            row = page.get_by_role("row").filter(has_text=f"{name} uniform nmcr=0.5 10dB")
            row.get_by_role("checkbox").first.check()
        expect(page.get_by_text(rows(swept)[3]["throughput"][:5]).first).to_be_visible()
        page.get_by_role("button", name="Compare", exact=True).click()
        expect(page.get_by_text("Comparing 2 Runs")).to_be_visible(timeout=90_000)
        expect(page.get_by_text("loss_pct", exact=True).first).to_be_attached()
    finally:
        server.popen.send_signal(signal.SIGKILL)
        server.wait()


def test_a_sweep_is_grouped_with_its_report(swept):
    runs = {run.info.run_name: run.info.run_id for run in mlflow_runs(swept, "sweep: small")}
    assert len(runs) == 7
    assert "report.html" in [
        file.path for file in mlflow_client(swept).list_artifacts(runs["report"])
    ]
