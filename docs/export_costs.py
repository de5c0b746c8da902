"""The tables and the figure of export.md."""

import pandas as pd

from harvestlab.extensions.node.report.trials import percent
from harvestlab.report.charts import Chart, Line, Panel
from harvestlab.report.drawing import rendered
from tables import DOCS, markdown

PLACES = {
    "The paper's scenario": ("nmcr=0.1", ["rca_ola_a", "rca_rl", "dp_learn_light", "opt", "td3"]),
    "Solar node": (
        "node=lora_supercap arrival=solar seeds=1",
        ["fixed_interval", "thresholds", "reserve", "dp_learn_light"],
    ),
}
TABLES = {"opt": "A look-up table of OPT", "td3": "A look-up table of TD3"}
AXES = {"m0": "Instructions a slot on a Cortex-M0", "bytes": "RAM and flash on a Cortex-M0 (bytes)"}


def _measured(command, out):
    for place, (keys, schemes) in PLACES.items():
        for scheme in schemes:
            start = [] if scheme in TABLES else ["export.start=fresh"]
            command("task=export", f"scheme={scheme}", *keys.split(), *start)
            m0, m4 = pd.read_csv(out / "export.csv").itertuples()
            name = TABLES.get(scheme) or pd.read_csv(out / "tables" / "jobs.csv")["Scheme"][0]
            yield place, name.partition(" [")[0], m0, m4


def costs(command, out):
    found = list(_measured(command, out))
    panels = []
    for place in PLACES:
        for axis, label in AXES.items():
            lines = []
            for _, name, m0, _ in (row for row in found if row[0] == place):
                x = m0.instructions if axis == "m0" else m0.ram_bytes + m0.flash_bytes
                lines.append(Line(name, m0.scheme, [x], [m0.loss_pct], kind="dots"))
            # A logarithmic axis labels each of a few points, and the timers' would overlap.
            is_log = axis == "m0" and place != "Solar node"
            panels.append(Panel(place, label, "Loss of the C (%)", lines, is_log, 1))
    chart = Chart("export", "Loss against cost", "", panels)
    (DOCS / "export.png").write_bytes(rendered(chart)[0])

    columns = ["Scenario", "Scheme", "Loss %", "In Python", "RAM", "Stack, M0", "Flash, M0"]
    columns += ["Flash, M4F", "Instructions, M0 (worst)", "Instructions, M4F (worst)"]
    rows = [
        [
            *(place, name, f"{m0.loss_pct:z.3f}", f"{m0.python_loss_pct:z.3f}"),
            *(f"{n:,}" for n in (m0.ram_bytes, m0.stack_bytes, m0.flash_bytes, m4.flash_bytes)),
            *(f"{core.instructions:,} ({core.worst_instructions:,})" for core in (m0, m4)),
        ]
        for place, name, m0, m4 in found
    ]
    return markdown(columns, rows)


BOARDS = [
    ("lora_cell", "reserve"),
    ("lora_cell", "dp_learn_light"),
    ("lora_supercap", "reserve"),
    ("lora_supercap", "dp_learn_light"),
]


def faults(command, out):
    found = {}
    for node, scheme in BOARDS:
        command("task=export", f"node={node}", f"scheme={scheme}", "arrival=solar", "seeds=1")
        on_time = pd.read_csv(out / "board.csv", index_col="fault")["on_time_pct"]
        ideal = pd.Series({"no fault": pd.read_csv(out / "export.csv")["on_time_pct"][0]})
        found[f"`{scheme}` on `{node}`"] = pd.concat([ideal, on_time]).map(percent)
    return markdown(["With", *found], pd.DataFrame(found).reset_index().to_numpy().tolist())
