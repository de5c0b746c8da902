"""Runs the sweeps behind the docs' results, and rewrites their tables.

Usage: [WIND=path] [DWD=path] [YEARS=path] update_results.py [table ...]
"""

import html
import os
import re
import shutil
import subprocess
import sys
import textwrap
from functools import partial

import numpy as np
import pandas as pd

import export_costs
import harvestlab as hl
import other_years
import printed
import seed_coverage
import tuning_results
from harvestlab.simulation.runner import fitted, simulate
from tables import DOCS, markdown, put

OUT = DOCS.parent / "results"
LEARNERS = ["RCA-RL", "RCA-OLA-A", "DP-Learn"]
LOSSES = ["Scheme", "Scenarios", "Average loss %", "Maximum loss %"]


def command(*words):
    words = [sys.executable, DOCS.parent / "run.py", *words, f"out={OUT}"]
    if code := subprocess.run(words).returncode:
        sys.exit(code)


def run(sweep, path=None):
    """Overrides may follow the sweep. `path` names the variable that holds the trace's path."""
    folders = [f"--config-dir={DOCS / name}" for name in ("side_sweeps", "example")]
    words = [*folders, *f"sweep={sweep}".split()]
    command(*words, *([f"arrival.path={os.environ[path]}"] if path else []))


def table(name, columns=None):
    """One of the last report's."""
    if columns is None:
        return (OUT / "tables" / f"{name}.md").read_text("utf-8")
    found = pd.read_csv(OUT / "tables" / f"{name}.csv", dtype=str, keep_default_na=False)
    return markdown(columns, found[columns].to_numpy())


def with_figure(name, make):
    shutil.copy(OUT / "figures" / f"{name}.png", DOCS / f"{name}.png")
    return make()


def td3_seeds():
    """A seed is poor below halfway between the greedy policy and the median seed."""
    seeds = pd.read_csv(OUT / "seeds.csv").query("scheme == 'td3' and nmcr == 0.1")
    greedy = hl.evaluate(hl.scheme("greedy"), hl.Scenario(nmcr=0.1), seeds=100).throughput
    rows = []
    for hidden, own in seeds.groupby("scheme.hidden")["throughput"]:
        is_poor = own < (greedy + own.median()) / 2
        figures = own.median(), greedy, own[is_poor].median(), own.min()
        rows.append([f"TD3 (hidden={hidden:g})", is_poor.sum(), *(f"{x:.3f}" for x in figures)])
    columns = ["NMCR 0.1", "Poor seeds of 100", "Median of all", "Greedy", "Median of the poor"]
    return markdown([*columns, "Worst"], rows)


def worlds(*schemes):
    jobs = pd.read_csv(OUT / "tables" / "jobs.csv", dtype=str, keep_default_na=False)
    jobs["World"] = jobs["Scenario"].str.partition("dB, ")[2]
    jobs["Scheme"] = jobs["Scheme"].str.partition(" [")[0]
    rows = []
    for world, own in jobs.set_index("Scheme").groupby("World", sort=False):
        losses = [f"{float(own['Loss %'][scheme]):z.2f}" for scheme in schemes]
        rows.append([world, own["Optimum"].iloc[0].split()[0], *losses])
    return markdown(["World", "Optimum", *schemes], rows)


def wake_aware():
    losses = pd.read_csv(OUT / "summary.csv").pivot_table("loss_pct", "scheme", "env.wake_cost")
    rows = [[f"`{name}`", *(f"{x:z.2f}" for x in own)] for name, own in losses.iterrows()]
    return markdown(["Loss % at a wake cost of", *(f"{c:g}" for c in losses.columns)], rows)


def age_losses():
    jobs = pd.read_csv(OUT / "summary.csv").query("scheme != 'opt'")
    losses = jobs.pivot_table("loss_pct", "scheme", "capacity", sort=False)
    rows = [[f"`{name}`", *(f"{x:z.1f}" for x in own)] for name, own in losses.iterrows()]
    return markdown(["Loss % at a capacity of", *(f"{c:g}" for c in losses.columns)], rows)


def settled_p():
    curves = pd.read_csv(OUT / "figures" / "p_over_time.csv")
    last = curves[curves["series"].str.startswith("RCA-OL-SA")].groupby("series")["y"].last()
    return markdown(["Scheme", "Median p at the end"], [[s, f"{p:.2f}"] for s, p in last.items()])


def state_sizes():
    def size(name, step):
        times = pd.date_range("2001-06-01", "2001-07-01", freq=step)
        sun = pd.Series(np.maximum(-np.cos(2 * np.pi * times.hour / 24), 0), times)
        scenario = hl.Scenario(arrival=hl.read_trace(sun), battery="6h")
        protocol = hl.Continual().fitted_to(scenario)
        (entry,) = simulate(fitted(hl.scheme(name), scenario), scenario, protocol, [0])
        return f"{entry.arrays['state'].size:,}"

    names = ["rca_rl", "water_level", "lq_tracker", "ewma_mpc", "wcma_mpc", "q_learning"]
    names += ["dp_learn_light", "dp_learn", "dp_learn_m", "dp_learn_daily"]
    rows = [[f"`{name}`", size(name, "1h"), size(name, "10min")] for name in names]
    return markdown(["Numbers kept by", "Hourly slots", "Ten-minute slots"], rows)


def coverage():
    columns = ["Losses", "`precision`", "Median seeds", "Coverage", "With that many seeds fixed"]
    return markdown(columns, seed_coverage.rows())


def real_coverage():
    columns = ["Scheme", "NMCR", "Student's, 10 seeds", "Mean, 10", "Mean, 30"]
    columns += [f"Median, {seeds}" for seeds in (6, 10, 30)]
    return markdown(columns, seed_coverage.real_rows(pd.read_csv(OUT / "seeds.csv")))


def answer():
    """The last report's, as a quotation."""
    found = re.findall(r'(?s)class="answer">(.*?)</p>', (OUT / "report.html").read_text("utf-8"))
    texts = (html.unescape(re.sub(r"</?strong>", "", words)) for words in found)
    quoting = textwrap.TextWrapper(100, "> ", "> ", break_on_hyphens=False)
    return "\n>\n".join(map(quoting.fill, texts)) + "\n"


published, ceiling = partial(table, "published"), partial(table, "ceiling")
# By its marker: the sweep that a table needs, what makes it, and the variable for its trace.
TABLES = {
    "paper_online": ("paper_online", partial(with_figure, "omf", published)),
    "paper_online_light": ("paper_online scheme=dp_learn_light", partial(table, "ranking", LOSSES)),
    "oca_every_slot": ("oca_every_slot", partial(table, "ranking", LOSSES)),
    "paper_limits": ("paper_limits", published),
    "paper_lookahead": ("paper_lookahead", published),
    "clk_variants": ("clk_variants", partial(table, "ranking", LOSSES)),
    "paper_lookahead_noise": (
        "paper_lookahead_noise",
        partial(table, "jobs", ["Scenario", "Scheme", "Throughput", "Loss %", "Loss interval"]),
    ),
    "paper_generic_rl": ("paper_generic_rl", published),
    "td3_seeds": ("paper_generic_rl", td3_seeds),
    "sac_rates": ("sac_rates", partial(table, "ranking", ["Scheme", "Loss %", "95% interval"])),
    "fair_tuning": ("fair_tuning", partial(tuning_results.contest, OUT)),
    "fair_winners": ("fair_tuning", partial(tuning_results.winners, OUT)),
    "tuning_regret": (None, partial(tuning_results.regret, command, OUT)),
    "paper_wind": ("paper_wind", published, "WIND"),
    "wind_answer": ("paper_wind", answer, "WIND"),
    "wind_variants": ("wind_variants", partial(table, "ranking", ["Scheme", "Throughput"]), "WIND"),
    "eta3_sensitivity": (
        "eta3_sensitivity",
        partial(table, "ranking", ["Scheme", "Loss %", "95% interval"]),
    ),
    "eta3_answer": ("eta3_sensitivity", answer),
    "robustness": ("robustness", partial(table, "robustness")),
    "settled_p": ("paper_dynamics", settled_p),
    "solar_benchmark": ("solar_benchmark", ceiling),
    "dwd": ("dwd", ceiling, "DWD"),
    "sunlight": ("sunlight", partial(table, "jobs", ["Scenario", "Loss %", "Loss interval"])),
    "worlds": ("worlds", partial(worlds, *LEARNERS, "PPO", "Greedy")),
    "mismatch": ("mismatch", partial(worlds, *LEARNERS, "DQN", "PPO", "TD3", "SAC")),
    "cost": ("cost", partial(table, "cost")),
    "recovery": ("recovery", partial(table, "ranking", ["Scheme", "Loss %", "95% interval"])),
    "wake_aware": ("wake_aware", partial(with_figure, "value", wake_aware)),
    "age": ("age", published),
    "age_losses": ("age", age_losses),
    "node_answer": ("my_node arrival=solar", partial(with_figure, "parts", answer)),
    "node_service": ("my_node arrival=solar", partial(table, "node")),
    "other_years": (None, other_years.table, "YEARS"),
    "small_panels": (None, other_years.small_panels, "YEARS"),
    "export": (None, partial(export_costs.costs, command, OUT)),
    "board": (None, partial(export_costs.faults, command, OUT)),
    "real_coverage": ("many_seeds", real_coverage),
    "seed_coverage": (None, coverage),
    "state_sizes": (None, state_sizes),
}
PAGES = {
    "main_command": printed.main_command,
    "tutorial": printed.tutorial,
    "deadline": printed.deadline,
}

for marker in sys.argv[1:] or [*PAGES, *TABLES]:
    if marker in PAGES:
        PAGES[marker]()
        continue
    sweep, make, *path = TABLES[marker]
    if path and not os.environ.get(*path):
        print(f"{path[0]} is not set, so the table {marker} stays as it is.")
        continue
    if sweep:
        run(sweep, *path)
    put(marker, make())
