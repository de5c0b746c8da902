"""What a second core gains on a long sweep."""

import tempfile

from measuring import command, header, row

SWEEP = ["sweep=paper_online", "scheme=rca_rl", "nmcr=0.5", "protocol.episodes=500"]

header("Cores", "Seconds", "Speed-up")
seconds = []
for cores in (1, 2):
    with tempfile.TemporaryDirectory() as out:
        seconds.append(command(out, *SWEEP, f"ray.num_cpus={cores}").seconds)
    row(cores, f"{seconds[-1]:.0f}", f"{seconds[0] / seconds[-1]:.2f}")
