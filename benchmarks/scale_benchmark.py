"""How the driver copes with many small jobs."""

import tempfile

from measuring import command, publish, tiny_jobs

rows = []
for jobs in (500, 5000):
    with tempfile.TemporaryDirectory() as out:
        run = command(out, *tiny_jobs(jobs))
    each = (f"{seconds / jobs * 1e3:.0f}" for seconds in (run.seconds, run.activities["tracking"]))
    rows.append([f"{jobs:,}", *each, f"{run.driver_mb:.0f}", f"{jobs / run.bookkeeping:.0f}"])
publish(
    "scale", ["Jobs", "ms a job", "Of which tracking", "Driver's peak, MB", "Jobs a second"], rows
)
