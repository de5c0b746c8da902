"""What a second core gains on a long sweep."""

import tempfile

from measuring import command, publish

SWEEP = ["sweep=paper_online", "scheme=rca_rl", "nmcr=0.5", "protocol.episodes=200"]

seconds = {}
for cores in (1, 2):
    with tempfile.TemporaryDirectory() as out:
        seconds[cores] = command(out, *SWEEP, f"ray.num_cpus={cores}").seconds
rows = [[cores, f"{own:.0f}", f"{seconds[1] / own:.2f}"] for cores, own in seconds.items()]
publish("cores", ["Cores", "Seconds", "Speed-up"], rows)
