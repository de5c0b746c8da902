"""The tables of results.md that come from studies."""

import numpy as np
import pandas as pd

from tables import markdown

SCENARIOS = ["arrival=uniform,bernoulli", "nmcr=0.1,0.5", "nsnr_db=0,10,20"]
PLACE = ["arrival", "nmcr", "nsnr_db"]
FINE_GRID = np.geomspace(1e-5, 1e-1, 33)


def contest(out):
    jobs = pd.read_csv(out / "tables" / "jobs.csv", dtype=str, keep_default_na=False)
    jobs["cell"] = jobs["Loss %"] + " (" + jobs["Loss interval"] + ")"
    jobs["column"] = jobs["Scenario"].str.extract(r"(NMCR [\d.]+)")[0]
    jobs["column"] += np.where(jobs["Scheme"].str.contains("tuned"), ", tuned", ", default")
    jobs["Scheme"] = jobs["Scheme"].str.partition(" (")[0]
    cells = jobs.pivot(index="Scheme", columns="column", values="cell").loc[jobs["Scheme"].unique()]
    return markdown(["Loss % (95% interval)", *cells.columns], cells.reset_index().to_numpy())


def winners(out):
    found = pd.read_csv(out / "tuning.csv")
    values = found["best_value"].map(lambda x: f"{x:g}" if x.is_integer() else f"{x:.3g}")
    found["setting"] = found["parameter"] + "=" + values
    rows = found.groupby(["scheme", "nmcr"], sort=False)["setting"].agg(", ".join).reset_index()
    rows["scheme"] = "`" + rows["scheme"] + "`"
    return markdown(["Scheme", "NMCR", "The winner"], rows.to_numpy())


def regret(command, out):
    """Each study's winner against the best of a fine grid, on the same 100 seeds."""
    command(
        "-m", *SCENARIOS, "seeds=100", f"scheme.eta3={','.join(map('{:.4g}'.format, FINE_GRID))}"
    )
    best = pd.read_csv(out / "summary.csv").groupby(PLACE)["loss_pct"].min()
    command("-m", *SCENARIOS, "seeds=100", "task=tune")
    jobs = pd.read_csv(out / "summary.csv", dtype={"tuned": str})
    rows = []
    for name, is_default in (("The default", True), ("The study's winner", False)):
        own = jobs[(jobs["tuned"].str.lower() == "false") == is_default]
        behind = own.set_index(PLACE)["loss_pct"] - best
        rows.append([name, f"{(behind <= 0.1).sum()} of {len(best)}", f"{behind.max():.3f}"])
    return markdown(["eta3", "Within 0.1 points of the grid's best", "Furthest behind"], rows)
