"""Where the time goes in the main command and in the paper's main table, from empty workspaces.

Usage: sweep_benchmark.py [new folder in which to keep the sweep's results]
"""

import sys
import tempfile

from measuring import command, header, row

with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
    runs = {
        "Main command": command(first, "-m", "scheme=rca_rl,td3", "nmcr=0.1,0.5"),
        "paper_online": command(sys.argv[1] if sys.argv[1:] else second, "sweep=paper_online"),
    }

header("", *runs)
row("Wall clock, s", *(f"{run.seconds:.0f}" for run in runs.values()))
row("Peak memory of all processes, GB", *(f"{run.total_mb / 1e3:.1f}" for run in runs.values()))
for activity in runs["paper_online"].activities:
    name = activity if activity.startswith("workers") else f"driver: {activity}"
    row(
        f"{name[0].upper() + name[1:]}, s",
        *(f"{run.activities[activity]:.0f}" for run in runs.values()),
    )
shares = (
    sum(run.activities[name] for name in ("composing", "scheduling", "tracking")) / run.seconds
    for run in runs.values()
)
row("Composing, scheduling and tracking, of the wall clock", *(f"{share:.0%}" for share in shares))
