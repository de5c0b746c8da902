"""Which commands a pack needs, and their records and entries as it holds them."""

import shlex
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from harvestlab.store.cleaning import keys_of
from harvestlab.store.files import read_json, write_file, write_json
from harvestlab.store.packing.private import Scrubber
from harvestlab.store.records import CommandRecord, commands
from harvestlab.store.workspace import Entry, Workspace


def needed(workspace: Workspace, main: CommandRecord, jobs: Collection[str]) -> list[CommandRecord]:
    """The main command, the latest to run each of these jobs, and those that tuned any of theirs.

    They come oldest first.
    """
    found, stored = [main], list(commands(workspace))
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


def _entries(
    workspace: Workspace, records: Sequence[CommandRecord], with_traces: bool
) -> Iterator[tuple[str, Entry]]:
    jobs = [job for command in records for job in command.jobs]
    readings = {key for job in jobs for key in (job.trace, job.timeline) if not with_traces}
    on_traces = {
        key
        for job in jobs
        if job.trace
        for key in (*job.units, *job.reference_units, *job.ceiling_units)
    }
    for key in sorted({key for command in records for key in keys_of(command)} - readings):
        if (listing := workspace.get(key)) is None:
            continue
        # The typical days hold the harvest of each of their slots.
        is_private = not with_traces and key in on_traces
        names = [name for name in listing.facts["arrays"] if not (is_private and name == "days")]
        if entry := workspace.get(key, *names):
            facts = {name: value for name, value in entry.facts.items() if name != "files"}
            yield key, Entry(facts | {"arrays": names}, entry.arrays)


def copy_results(
    workspace: Workspace,
    records: Sequence[CommandRecord],
    packed: Workspace,
    scrubber: Scrubber,
    with_traces: bool,
) -> None:
    for key, entry in _entries(workspace, records, with_traces):
        packed.put(key, entry._replace(facts=scrubber.tree(entry.facts)))
    for command in records:
        line = shlex.join(scrubber.command(shlex.split(command.line)))
        replace(command, line=line).save(packed)
        path = command.folder(packed) / "command.json"
        write_json(path, scrubber.tree(read_json(path)))
        write_file(path.with_suffix(".txt"), line + "\n")
    names = _winners_used(records) | {study.name for own in records for study in own.studies}
    for path in workspace.root.glob("studies/*.json"):
        if (study := read_json(path)) and study["name"] in names:
            write_json(packed.root / "studies" / path.name, scrubber.tree(study))
