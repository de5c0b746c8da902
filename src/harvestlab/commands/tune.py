"""task=tune: the studies, then each winner and default on the reporting seeds."""

from collections.abc import Iterator, Sequence

from harvestlab.commands.listener import Listener
from harvestlab.commands.request import Request
from harvestlab.commands.session import Outcome, Session
from harvestlab.errors import InputError
from harvestlab.jobs.plan import Job
from harvestlab.store.records import StudyRecord, by_study
from harvestlab.store.results import Result, result_of
from harvestlab.tuning.grouping import studies_of
from harvestlab.tuning.space import described
from harvestlab.tuning.study import Study
from harvestlab.tuning.tuner import Tuner
from harvestlab.tuning.winners import save_winner


def _check_size(request: Request, jobs: Sequence[Job]) -> None:
    config, limits = request.config.tune, request.config.limits
    if request.config.precision:
        raise InputError("precision is for runs: tune first, then add it to a run with tuned=true")
    limits.check("trials", config.trials, f"tune.trials={config.trials}")
    limits.check("seeds", config.seeds, f"tune.seeds={config.seeds}")
    slots = sum(job.slots for job in jobs) * config.seeds * config.trials
    limits.check("total_slots", slots, "the slots of all trials")


def _concluded(session: Session, study: Study, jobs: dict[str, Job]) -> list[StudyRecord]:
    """Keeps its winner, and adds that and the default to the `jobs` to score."""
    records = study.records()
    for objective, found in zip(study.objectives, records, strict=True):
        found.default_job = objective.job.record.key
        jobs.setdefault(found.default_job, objective.job)
        if found.best is not None:
            winner = objective.job.with_settings(found.best, found.name)
            found.best_job = winner.record.key
            jobs.setdefault(found.best_job, winner)
            save_winner(session.workspace, found)
    if records[0].error:
        session.listener.failed(f"study {study.name}: {records[0].error}")
    for note in _notes(records[0], study.config.trials):
        session.listener.note(f"study {study.name} {note}")
    return records


def _keep_default_if_it_serves_better(session: Session, records: Sequence[StudyRecord]) -> None:
    """A winner on the training slots may yet cost a node service on the scored ones."""
    jobs = {job.key: job for job in session.record.jobs}

    def costs_service(study: StudyRecord) -> bool:
        if not (study.is_node and study.best_job and study.default_job):
            return False
        tuned, default = (
            result_of(session.workspace, jobs[k]) for k in (study.best_job, study.default_job)
        )
        if not (isinstance(tuned, Result) and isinstance(default, Result)):
            return False
        return tuned.service_lost > default.service_lost + 1e-6

    if any(map(costs_service, records)):
        for study in records:
            study.best = {name: study.default(name) for name in study.space}
            study.refused_job, study.best_job = study.best_job, study.default_job
            save_winner(session.workspace, study)


def _notes(study: StudyRecord, budget: int) -> Iterator[str]:
    count = len(study.trials)
    if count > budget:
        yield f"already has {count} trials, and its winner is the best of them all"
    if study.is_exhausted and count < budget:
        yield f"has tried all of its space, in {count} trials"
    if refused := [trial["message"] for trial in study.trials if trial["outcome"] == "refused"]:
        yield f"went on after {len(refused)} refused trials, such as the {refused[0]}"


def tune(request: Request, listener: Listener | None = None) -> Outcome:
    session, config = Session(request, listener), request.config.tune
    jobs = session.plan()
    _check_size(request, jobs)
    studies = studies_of(jobs, config)
    for note in dict.fromkeys(
        f"{s.objectives[0].job.label}: {described(s.space)}" for s in studies
    ):
        session.listener.note(f"searching {note}")
    tuner = Tuner(session.workspace, config)
    with session.recording(jobs):
        with session.listener.progress("trials", config.trials * len(studies)) as advance:
            tuner.run(session.executor, studies, advance)
        scored, record = dict[str, Job](), session.record
        record.studies = [
            found for study in studies for found in _concluded(session, study, scored)
        ]
        record.jobs = [job.record for job in scored.values()]
        record.save(session.workspace)
        if not (has_nodes := any(study.is_node for study in record.studies)):
            session.tracker.studies(record)
        session.simulate(list(scored.values()))
        if has_nodes:
            for records in by_study(record.studies):
                _keep_default_if_it_serves_better(session, records)
            record.save(session.workspace)
            session.tracker.studies(record)
    return session.outcome
