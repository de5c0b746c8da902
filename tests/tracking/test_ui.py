"""The MLflow UI after a few commands, in a real browser at 1,300 pixels."""

import pytest
from playwright.sync_api import expect

from running import SMALL, mlflow_runs, rows, run_in_process

expect.set_options(timeout=60_000)
RATES = (1e-5, 1e-4, 1e-3, 1e-2)


@pytest.fixture(scope="module")
def out(tmp_path_factory, brief_commands):
    """Tuning, then a sensitivity study that reuses a run, then two worlds in two units."""
    folder = tmp_path_factory.mktemp("ui")
    for words in (
        "task=tune tune.trials=3 tune.seeds=1 nsnr_db=0,20",
        "scheme=rca_rl",
        f"scheme.eta3={','.join(map(str, RATES))} nmcr=0.5,0.7,0.9",
        "scheme=rca_rl,greedy reward=packet,shannon env.wake_cost=0,1",
    ):
        run_in_process("-m", *words.split(), "seeds=2", *SMALL, f"out={folder}").ok()
    return folder


@pytest.fixture(scope="module")
def links(out, viewer):
    with viewer(out) as found:
        yield found


def column(page, kind, name):
    """The texts of a column that must be on the screen, from the top."""
    heading = page.get_by_role("columnheader").get_by_text(name, exact=True)
    expect(heading).to_be_in_viewport(ratio=1)
    cells = page.locator(f'[role=gridcell][col-id="{kind}.`{name}`"]')
    expect(cells.first).to_be_visible()
    placed = cells.evaluate_all("all => all.map(c => [c.getBoundingClientRect().y, c.innerText])")
    return [text for _, text in sorted(placed)]


def test_the_table_tells_runs_apart_and_lasts_through_back_and_reload(out, links, page):
    def table():
        keys = (column(page, "params", key) for key in ("reward", "env.wake_cost", "unit"))
        losses = [float(loss) for loss in column(page, "metrics", "loss_pct")]
        return list(zip(losses, *keys, strict=True))

    page.goto(links["All runs"])
    first = table()
    assert first == sorted(first, key=lambda row: row[0])
    assert len(first) == len(mlflow_runs(out)) > 20
    for row in rows(out):
        loss = pytest.approx(float(row["loss_pct"]), abs=1e-6)
        unit = "packets/slot" if row["reward"] == "packet" else "nats/s/Hz"
        assert (loss, row["reward"], row["env.wake_cost"], unit) in first
    page.get_by_role("button", name="Override saved view").click()
    page.get_by_role("gridcell").get_by_role("link").first.click()
    expect(page.get_by_text("About this run")).to_be_visible()
    page.go_back()
    assert table() == first
    page.reload()
    assert table() == first


def test_the_first_link_has_the_last_commands_runs_and_no_others(out, links, page):
    page.goto(links["MLflow"])
    losses = [float(loss) for loss in column(page, "metrics", "loss_pct")]
    assert losses == pytest.approx(sorted(float(row["loss_pct"]) for row in rows(out)), abs=1e-6)
    page.get_by_role("button", name="Override saved view").click()
    page.goto(links["All runs"])
    expect(page.get_by_text(f"{len(mlflow_runs(out))} matching runs")).to_be_visible()


def test_the_compare_page_opens_on_the_scheme_and_shows_the_loss_first(out, links, page):
    page.goto(links["All runs"])
    for scheme in ("RCA-RL", "Greedy"):
        row = page.get_by_role("row").filter(has_text=f"{scheme} reward=shannon env.wake_cost=1")
        row.get_by_role("checkbox").first.check()
    page.set_viewport_size({"width": 1300, "height": 2400})
    page.get_by_role("button", name="Compare", exact=True).click()
    axes = page.locator(".axis-title")
    expect(axes.first).to_have_text("1_scheme")
    expect(axes.last).to_have_text("1_loss_pct")
    assert "code" not in axes.all_text_contents()
    expect(
        page.locator(".js-plotly-plot").get_by_text("none", exact=True)
    ).to_be_attached()  # its eta3
    names = ("1_loss_pct", "2_loss_ci_low", "3_loss_ci_high", "4_nats_per_s_per_Hz")
    for name in names:  # a row that needs scrolling is clipped, and so not in the viewport
        expect(page.get_by_role("link", name=name, exact=True)).to_be_in_viewport(ratio=1)
    label = page.get_by_role("link", name="1_loss_pct", exact=True).bounding_box()
    text_at = "([x, y]) => document.elementFromPoint(x, y).innerText"
    beside = [float(page.evaluate(text_at, [x, label["y"] + 5])) for x in (480, 730)]
    own = (r for r in rows(out) if (r["reward"], r["env.wake_cost"]) == ("shannon", "1"))
    assert sorted(beside) == pytest.approx(sorted(float(row["loss_pct"]) for row in own), rel=1e-3)


def test_the_charts_hold_every_run_and_warn_of_several_units(out, links, page):
    page.goto(links["Charts"])
    expect(page.locator(".js-plotly-plot").first.locator(".bars .point")).to_have_count(8)
    page.goto("about:blank")
    page.goto(links["All runs"] + "&compareRunsMode=CHART")
    runs = mlflow_runs(out)
    expect(page.locator(".js-plotly-plot").first.locator(".bars .point")).to_have_count(len(runs))
    for name in ("env.wake_cost vs. loss_pct", "log10/scheme.eta3 vs. loss_pct", "curve/loss_pct"):
        title = page.get_by_role("heading", name=name, exact=True)
        title.evaluate("title => title.scrollIntoView()")  # which has the next one drawn
        assert title.evaluate("title => title.scrollWidth <= title.clientWidth")
    expect(page.get_by_text("Units differ below")).to_be_attached()


def test_a_reused_run_is_on_the_axis_of_a_later_commands_setting(out, links):
    learners = [run.data for run in mlflow_runs(out) if run.data.params["scheme"] == "rca_rl"]
    for run in learners:
        rate = float(run.params["scheme.eta3"])
        assert 10 ** run.metrics["log10/scheme.eta3"] == pytest.approx(rate)


def test_no_two_schemes_or_settings_share_a_colour_and_no_two_runs_a_name(out, links):
    runs, contenders = mlflow_runs(out), {}
    for run in runs:
        own = tuple(run.data.params.get(key) for key in ("scheme", "scheme.eta3", "tuned"))
        contenders.setdefault(run.data.tags["mlflow.runColor"], set()).add(own)
    assert len(contenders) > len(RATES)
    assert {len(own) for own in contenders.values()} == {1}
    assert len({run.info.run_name for run in runs}) == len(runs)


def test_the_tuning_view_has_the_winners_and_then_each_studys_trials_in_order(out, links, page):
    page.goto(links["Tuning"])
    assert column(page, "params", "nsnr_db") == ["0", "20", *["0"] * 3, *["20"] * 3]
    stored = rows(out, "tuning.csv")
    for name in ("gain_pct", "throughput"):
        expected = [pytest.approx(float(row[name]), abs=1e-6) for row in stored]
        assert list(map(float, column(page, "metrics", name)[:2])) == expected
    page.set_viewport_size({"width": 2600, "height": 1500})
    numbers, settings = column(page, "metrics", "trial"), column(page, "tags", "settings")
    assert numbers[2:] == ["0", "1", "2"] * 2
    scores = [float(score) for score in column(page, "metrics", "search/throughput")]
    for winner, first in ((0, 2), (1, 5)):
        best = first + int(numbers[winner])
        assert scores[winner] == scores[best] == max(scores[first : first + 3])
        assert settings[winner] == ("default kept" if best == first else settings[best])
    assert settings[2] == "eta3=0.001"


def test_an_age_stands_beside_its_own_unit(tmp_path, brief_commands, viewer, page):
    age = "traffic=age traffic.cap=12 scheme=best_effort,greedy"
    for words in ("scheme=greedy", age):
        run_in_process("-m", *words.split(), "seeds=2", *SMALL, f"out={tmp_path}").ok()
    with viewer(tmp_path) as links:
        for link in ("MLflow", "All runs"):
            page.goto("about:blank")
            page.goto(links[link])
            assert len(column(page, "metrics", "cost")) == (2 if link == "MLflow" else 3)
            assert column(page, "params", "cost_unit").count("Mean age (slots)") == 2
            expect(page.get_by_role("gridcell").get_by_text("packets/slot")).to_have_count(0)


def test_a_study_has_its_world_its_fresh_result_and_trials_that_did_not_fail(
    tmp_path, brief_commands
):
    words = "task=tune tune.trials=24 tune.seeds=2 tune.prune_after=1 env.leakage=0.01"
    for seeds in (3, 5, 1):  # the same study, reported on other seeds
        run_in_process(*words.split(), f"seeds={seeds}", *SMALL, f"out={tmp_path}").ok()
        (row,) = rows(tmp_path, "tuning.csv")
        runs = mlflow_runs(tmp_path, "tuning")
        (study,) = (run.data for run in runs if run.info.run_name == row["study"])
        for name in (name for name in row if "throughput" in name or "gain" in name):
            assert study.metrics[name] == pytest.approx(float(row[name] or "nan"), nan_ok=True)
        assert study.metrics["search/throughput"] != pytest.approx(study.metrics["throughput"])
    assert {run.info.status for run in runs} == {"FINISHED"}
    assert {run.data.params["env.leakage"] for run in runs} == {"0.01"}
    pruned = [run for run in runs if run.info.run_name.endswith(", pruned")]
    assert {name for run in pruned for name in run.data.metrics} == {
        "trial",
        "first_seeds/throughput",
    }


def test_runs_that_differ_only_in_their_protocol_have_other_names(tmp_path, brief_commands):
    for slots in (300, 400):
        words = f"scheme=greedy seeds=1 protocol.score_steps={slots} out={tmp_path}"
        run_in_process(*words.split()).ok()
    assert len({run.info.run_name for run in mlflow_runs(tmp_path)}) == 2
