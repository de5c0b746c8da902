"""Writes a run's content to MLflow, so that writing it again changes nothing."""

import functools
from collections.abc import Collection

from harvestlab.hashing import digest
from harvestlab.redaction import redact
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.tracking.backend import Run, now
from harvestlab.sweep.tracking.mlflow_store import Backend
from harvestlab.sweep.tracking.runs import COLOUR, OUR_COLOUR, Metric, RunContent, key_name

LACKS = "harvestlab.lacks"
REVISION = "harvestlab.revision"  # a hash of the revisable metrics
LONGEST_PARAM = 6000
LONGEST_TAG = 5000
_redacted = functools.lru_cache(maxsize=4096)(redact)  # most runs have the same texts


def is_whole(run: Run) -> bool:
    return run.status == "FINISHED" and LACKS not in run.tags


def add(backend: Backend, run: Run, content: RunContent, sent: Collection[Metric] = ()) -> None:
    """Log the metrics that were not yet `sent`, and the parameters and tags that the run lacks."""
    # A metric gets the run's start as its time, so that sending it again does not double it.
    timed = [(metric, run.start_time) for metric in content.metrics if metric not in sent]
    tags = {key_name(name): _redacted(text)[:LONGEST_TAG] for name, text in content.tags.items()}
    if content.revisable and run.tags.get(REVISION) != digest(content.revisable):
        tags[REVISION] = digest(content.revisable)
        timed += [(metric, now()) for metric in content.revisable]
    if run.tags.get(COLOUR) != run.tags.get(OUR_COLOUR):
        tags = {name: text for name, text in tags.items() if name not in (COLOUR, OUR_COLOUR)}
    points = [(key_name(name), value, time, step) for (name, value, step), time in timed]
    params = {  # MLflow refuses to change one, even in its spelling
        key_name(name): _redacted(shown(value))[:LONGEST_PARAM]
        for name, value in content.params.items()
        if key_name(name) not in run.params
    }
    tags = {name: text for name, text in tags.items() if run.tags.get(name) != text}
    if points or params or tags:
        backend.log(run, points, params, tags)


def conclude(backend: Backend, run: Run, content: RunContent) -> Exception | None:
    """Attach the files, and set the status. Returns the fault that kept the files out, if any."""
    fault = None
    for outdated in {"error", LACKS}.intersection(run.tags) - content.tags.keys():
        backend.delete_tag(run, outdated)
    try:
        if content.files:
            backend.attach(run, {name: redact(t).encode() for name, t in content.files.items()})
    except Exception as error:  # its figures are there, so the run is finished without
        backend.log(run, [], {}, {LACKS: "its files, which could not be stored"})
        fault = error
    if run.status != "RUNNING" or content.status != "RUNNING":
        backend.set_status(run, content.status, run.start_time + round(1000 * content.span.seconds))
    return fault
