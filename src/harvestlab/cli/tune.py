"""task=tune: the studies, then each winner and default on the reporting seeds."""

import math
from collections.abc import Iterator, Sequence

from harvestlab.cli.request import Request
from harvestlab.cli.session import Session
from harvestlab.cli.terminal import complain, note, progress
from harvestlab.errors import InputError
from harvestlab.sweep.jobs.plan import Job
from harvestlab.sweep.store.describing import described
from harvestlab.sweep.store.records import StudyRecord, by_study
from harvestlab.sweep.store.results import Result, result_of
from harvestlab.sweep.tuning.space import as_stored
from harvestlab.sweep.tuning.study import Study, studies_of
from harvestlab.sweep.tuning.tuner import Tuner
from harvestlab.sweep.tuning.winners import save_winner


def _check_size(request: Request, jobs: Sequence[Job]) -> None:
    config = request.config.tune
    limits = request.config.limits
    if request.config.precision:
        raise InputError("precision is for runs: tune first, then add it to a run with tuned=true")
    limits.check("trials", config.trials, f"tune.trials={config.trials}")
    limits.check("seeds", config.seeds, f"tune.seeds={config.seeds}")
    slots = sum(job.slots for job in jobs) * config.seeds * config.trials
    limits.check("total_slots", slots, "the slots of all trials")


def _concluded(session: Session, study: Study, jobs: dict[str, Job]) -> list[StudyRecord]:
    """Keeps its winner, and adds that and the default to the `jobs` to score."""
    records = study.records()
    for arena, found in zip(study.arenas, records, strict=True):
        jobs.setdefault(arena.job.record.key, arena.job)
        if found.best is not None:
            winner = arena.job.with_settings(found.best, found.name)
            found.best_job = winner.record.key
            jobs.setdefault(found.best_job, winner)
            save_winner(session.workspace, found)
    if records[0].error:
        complain(f"Failed: study {study.name}: {records[0].error}")
    for text in _notes(records[0], study.config.trials):
        note(f"study {study.name} {text}")
    return records


def _keep_default_if_it_serves_better(session: Session, records: Sequence[StudyRecord]) -> None:
    """A winner on the training slots may yet fall short of a requirement on the scored ones."""
    jobs = {job.key: job for job in session.record.jobs}

    def shortfall(key: str | None) -> float:
        result = key and result_of(session.workspace, jobs[key])
        return result.shortfall if isinstance(result, Result) else math.nan

    if any(shortfall(study.best_job) > shortfall(study.default_job) + 1e-6 for study in records):
        for study in records:
            study.best = {name: study.default(name) for name in study.space}
            study.refused_job = study.best_job
            study.best_job = study.default_job
            save_winner(session.workspace, study)


def _notes(study: StudyRecord, budget: int) -> Iterator[str]:
    count = len(study.trials)
    if count > budget:
        yield f"already has {count} trials, and its winner is the best of them all"
    if study.is_exhausted and count < budget:
        yield f"has tried all of its space, in {count} trials"
    refused = [trial["message"] for trial in study.trials if trial["outcome"] == "refused"]
    if refused:
        yield f"went on after {len(refused)} refused trials, such as the {refused[0]}"


def tune(request: Request) -> int:
    session = Session(request)
    config = request.config.tune
    jobs = session.plan()
    _check_size(request, jobs)
    studies = studies_of(jobs, config)
    for text in dict.fromkeys(
        f"{s.arenas[0].job.label}: {described(as_stored(s.space))}" for s in studies
    ):
        note(f"searching {text}")
    tuner = Tuner(session.workspace, config)
    with session.recording(jobs):
        with progress("trials", config.trials * len(studies)) as advance:
            tuner.run(
                session.executor, studies, advance, lambda own: session.feed.study(own.so_far())
            )
        scored = dict[str, Job]()
        record = session.record
        record.studies = [
            found for study in studies for found in _concluded(session, study, scored)
        ]
        session.simulate(list(scored.values()))
        for records in by_study(record.studies):
            _keep_default_if_it_serves_better(session, records)
    return session.exit_code()
