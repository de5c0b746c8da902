"""Which commands a pack needs, and their records and entries as it holds them."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from harvestlab.extensions.node.service import Daily, joined_days
from harvestlab.extensions.pack.files import OWN, UsersFiles
from harvestlab.extensions.pack.rewriting import Rewriter
from harvestlab.model.settings import Floats
from harvestlab.simulation.runs import Entry
from harvestlab.simulation.statistics import block_means
from harvestlab.sweep.store.cleaning import keys_of
from harvestlab.sweep.store.files import read_json, write_file, write_json
from harvestlab.sweep.store.records import CommandRecord, Sources, StudyRecord, commands
from harvestlab.sweep.store.sources import code_digest
from harvestlab.sweep.store.workspace import Workspace

# Those that tell nothing of a log's course over time, or only month by month.
SAFE_ARRAYS = {"probe", "sending", "reached", "by_month", "ceiling_by_month", "by_year"}
FAILED = "it failed"


def needed(workspace: Workspace, main: CommandRecord, jobs: Collection[str]) -> list[CommandRecord]:
    """The main command, the latest to run each of these jobs, and those that tuned any of theirs.

    They come oldest first.
    """
    found = [main]
    stored = list(commands(workspace))
    for command in stored:
        lacking = set(jobs) - {job.key for own in found for job in own.jobs}
        if any(job.key in lacking for job in command.jobs):
            found.append(command)
    for command in stored:
        tuned = {study.name for own in found for study in own.studies}
        if {study.name for study in command.studies} & (_winners_used(found) - tuned):
            found.append(command)
    return sorted(found, key=lambda command: command.name)


def _winners_used(records: Sequence[CommandRecord]) -> set[str]:
    return {job.params["tuned"] for own in records for job in own.jobs if job.params["tuned"]}


def _by_block_only(pieces: Floats, counts: Collection[int]) -> Floats:
    """pieces[seed, piece], with all detail removed but the means of so many blocks."""
    means = np.hstack([block_means(np.eye(pieces.shape[1]), count) for count in counts])
    return np.asarray(pieces @ means @ np.linalg.pinv(means, rcond=1e-9))


def _without_log(entry: Entry, block_counts: Collection[int]) -> Entry:
    """What reports need of an entry, in sums too coarse to give the log's readings back."""
    arrays = dict(entry.arrays)
    kept = {name: arrays[name] for name in arrays.keys() & SAFE_ARRAYS}
    if "curves" in arrays:
        kept["curves"] = arrays["curves"][..., :0]
    for name in arrays.keys() & {"pieces", "ceiling_pieces"}:
        kept[name] = _by_block_only(arrays[name], block_counts)
    days = arrays.get("by_day")
    if days is not None:
        months = days[0, Daily.DAY].astype("datetime64[D]").astype("datetime64[M]")
        kept["by_day"] = joined_days(days, months.astype(float))
    return Entry(entry.facts | {"is_abridged": True, "window_ends": []}, dict(sorted(kept.items())))


def copy_entries(
    workspace: Workspace,
    records: Sequence[CommandRecord],
    packed: Workspace,
    files: UsersFiles,
    with_logs: bool,
) -> None:
    on_logs = [job for command in records for job in command.jobs if job.trace and not with_logs]
    withheld = keys_of(CommandRecord("", None, on_logs))
    firsts = (workspace.get(job.units[0]) for job in on_logs)
    counts = {entry.facts.get("blocks", 0) for entry in firsts if entry} - {0} or {1}
    # What a user's scheme has learnt may hold what it has read.
    readers = (job for command in records for job in command.jobs if job.user_code)
    stateless = {key for job in readers if files.lacks_data for key in job.units}
    keys = {key for command in records for key in keys_of(command)}
    for key in sorted(keys - {job.trace for job in on_logs}):
        entry = workspace.get(key)
        if entry is None:
            continue
        if key in withheld:
            entry = _without_log(entry, counts)
        elif key in stateless and np.size(entry.arrays.get("state", ())):
            arrays = {name: own for name, own in entry.arrays.items() if name != "state"}
            entry = Entry(entry.facts | {"is_abridged": True}, arrays)
        read = _placed(entry.facts.get("files", {}), files)
        facts = entry.facts | {"arrays": list(entry.arrays), "files": read}
        packed.put(key, entry._replace(facts=facts))


def _placed(digests: Mapping[str, str], files: UsersFiles) -> dict[str, str]:
    return {files.places[path]: own for path, own in digests.items() if path in files.places}


def copy_versions(workspace: Workspace, packed: Workspace, files: UsersFiles) -> None:
    """With these, a reader whose files differ from the author's gets no stored result for them."""
    for path in workspace.root.glob("versions/*.json"):
        note = read_json(path)
        if note and (placed := _placed(note["files"], files)):
            write_json(packed.root / "versions" / path.name, note | {"files": placed})


def _study(study: StudyRecord, rewriter: Rewriter) -> StudyRecord:
    """Messages are left out, since they may name anything of the author's."""
    return replace(
        study,
        params=rewriter.setting(study.params, ""),
        fixed=rewriter.setting(study.fixed, "scheme"),
        space=rewriter.setting(study.space, "scheme"),
        best=rewriter.setting(study.best, "scheme"),
        trials=[
            trial | {"params": rewriter.setting(trial["params"], "scheme"), "message": ""}
            for trial in study.trials
        ],
        error=study.error and FAILED,
    )


def _sources(sources: Sources, root: Path, files: UsersFiles) -> Sources:
    """As they are from the pack's folder, so that its reader can pack again."""
    code = {}
    for name in sources.code:
        path = root / OWN / name
        code[name] = f"{OWN}/{name}", code_digest(path, path.read_bytes())
    named = [files.moved.get(given, given) for given in sources.named]
    return Sources(".", [OWN], code, _placed(sources.data, files), named, sources.variables)


def copy_records(
    workspace: Workspace,
    records: Sequence[CommandRecord],
    packed: Workspace,
    files: UsersFiles,
    rewriter: Rewriter,
) -> None:
    for command in records:
        jobs = [
            replace(
                job,
                params=rewriter.setting(job.params, ""),
                error=job.error and FAILED,
                log=job.log and files.place_of_log(job),
            )
            for job in command.jobs
        ]
        has_own_files = bool(command.sources and command.sources.code)
        line = shlex.join(rewriter.command(shlex.split(command.line), has_own_files))
        studies = [_study(study, rewriter) for study in command.studies]
        sources = command.sources and _sources(command.sources, packed.root, files)
        replace(command, line=line, jobs=jobs, studies=studies, sources=sources).save(packed)
        write_file(command.folder(packed) / "command.txt", line + "\n")
    names = _winners_used(records) | {study.name for own in records for study in own.studies}
    for path in workspace.root.glob("studies/*.json"):
        study = StudyRecord.load(path)
        if study and study.name in names:
            rewritten = _study(study, rewriter)
            write_json(packed.root / "studies" / path.name, vars(rewritten))
