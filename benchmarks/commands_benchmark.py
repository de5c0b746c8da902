"""Whole commands, from start to exit, in turns with the baseline's."""

from measuring import checkouts, command, publish  # isort: skip

import shutil
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

MAIN = ["-m", "scheme=rca_rl,td3", "nmcr=0.1,0.5"]
FIRST, NEW = "The main command, first on a machine", "The main command"
STORED, SWEEP = "The main command, all stored", "`sweep=paper_online`"
TUNE, TRACE = "`task=tune` of RCA-RL, DQN, PPO, TD3", "`sweep=my_trace`, a year of hours"
NODE = "`sweep=my_node`, a year of hours"
ROUNDS = {NEW: 5, TUNE: 1}  # the others get three
# The first also fills the cache for the others.
COMMANDS = {
    FIRST: MAIN,
    NEW: MAIN,
    STORED: MAIN,
    "`scheme=rca_rl`": ["scheme=rca_rl"],
    SWEEP: ["sweep=paper_online"],
    "`sweep=eta3_sensitivity`": ["sweep=eta3_sensitivity"],
    TUNE: ["-m", "task=tune", "scheme=rca_rl,dqn,ppo,td3"],
    TRACE: ["sweep=my_trace", "arrival=solar"],
    NODE: ["sweep=my_node", "node=lora_supercap", "arrival=solar"],
}
# A small part of each of these runs first, to compile its schemes.
WARMING = {
    SWEEP: ["arrival=uniform", "nmcr=0.1", "nsnr_db=0", "seeds=1"],
    TRACE: ["battery=6h", "seeds=1"],
    NODE: ["node.slot=3h", "node.interval=3h"],
}


def measure(sides, scratch):
    runs = {side: defaultdict(list) for side in sides}

    def run(side, out, arguments):
        env = {"HARVESTLAB_CACHE_DIR": str(scratch / side / "cache")}
        return command(scratch / side / out, *arguments, checkout=sides[side], env=env)

    for number, (name, arguments) in enumerate(COMMANDS.items()):
        for side in sides if name in WARMING else ():
            run(side, "warm", [*arguments, *WARMING[name]])
        for turn in range(ROUNDS.get(name, 3)):
            for side in sides:
                if name == FIRST:
                    shutil.rmtree(scratch / side / "cache", ignore_errors=True)
                out = "0-0" if name == STORED else f"{number}-{turn}"
                runs[side][name].append(run(side, out, arguments))
                print(f"{side}, {name}: {runs[side][name][-1].seconds:.1f} s", flush=True)
    return runs


def seconds(runs):
    return median(run.seconds for run in runs)


with checkouts() as both, tempfile.TemporaryDirectory() as folder:
    ours, theirs = measure(both, Path(folder)).values()
rows = []
for name, runs in ours.items():
    ratio = seconds(theirs[name]) / seconds(runs)
    memory = max(run.total_mb for run in runs) / 1e3
    rows.append([name, len(runs), f"{seconds(runs):.1f}", f"{ratio:.2f}", f"{memory:.1f}"])
publish("commands", ["Command", "Runs", "Median, s", "Ratio", "Peak memory, GB"], rows)
publish(
    "activities",
    ["Median seconds", NEW, SWEEP],
    [
        [
            activity if activity.startswith("workers") else f"driver: {activity}",
            *(f"{median(r.activities[activity] for r in ours[name]):.1f}" for name in (NEW, SWEEP)),
        ]
        for activity in sorted(ours[SWEEP][0].activities, key=lambda a: (a[:7] == "workers", a))
    ],
)
