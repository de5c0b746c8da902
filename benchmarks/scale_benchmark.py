"""How the driver copes with many small jobs, in turns with the baseline's."""

import tempfile
from statistics import median

from measuring import checkouts, command, publish, tiny_jobs


def run(checkout, jobs):
    with tempfile.TemporaryDirectory() as out:
        return command(out, *tiny_jobs(jobs), checkout=checkout)


rows = []
with checkouts() as sides:
    for checkout in sides.values():
        run(checkout, 100)  # which compiles
    for jobs, rounds in ((1000, 5), (10_000, 1)):
        turns = [[run(checkout, jobs) for checkout in sides.values()] for _ in range(rounds)]
        for side, runs in zip(sides, zip(*turns, strict=True), strict=True):
            used = median(own.driver_seconds for own in runs)
            share = used / median(baseline.driver_seconds for _, baseline in turns)
            rate = jobs / median(own.seconds for own in runs)
            memory = max(own.driver_mb for own in runs)
            figures = f"{1e3 * used / jobs:.1f}", f"{share:.0%}", f"{memory:.0f}", f"{rate:.0f}"
            rows.append([f"{jobs:,}", side, *figures])
columns = ["Processor ms a job", "Share of the baseline's", "Peak, MB", "Jobs a second"]
publish("scale", ["Jobs", "Driver", *columns], rows)
