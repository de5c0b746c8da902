"""How the driver copes with many small jobs."""

import tempfile

from measuring import command, header, row

header("Jobs", "Seconds", "ms a job", "Of which tracking", "Driver's peak, MB", "Jobs a second")
for jobs in (500, 5000):
    small = ["protocol.train_steps=1000", "protocol.score_steps=100", "seeds=1"]
    with tempfile.TemporaryDirectory() as out:
        run = command(out, "-m", f"scheme.warmup=range(1,{jobs + 1})", *small)
    # The driver is the limit once workers finish jobs faster than it can do its own part of them.
    busy = sum(run.activities[name] for name in ("composing", "scheduling", "tracking"))
    each = (f"{seconds / jobs * 1e3:.0f}" for seconds in (run.seconds, run.activities["tracking"]))
    row(jobs, f"{run.seconds:.0f}", *each, f"{run.driver_mb:.0f}", f"{jobs / busy:.0f}")
