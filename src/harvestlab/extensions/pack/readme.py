"""What a pack tells its reader."""

import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from harvestlab.redaction import is_mask, named_texts
from harvestlab.sweep.store.records import CommandRecord, shown

OPENING = """\
# Results from harvestlab

Unzip this pack, install the version of harvestlab that is listed below, and work in this folder.

## Look at the results

These commands write `report.html` and the files in `paper/` from the stored results. They run none
of the code in this pack.
"""
AGAIN = """\
## Compute them again

These are the commands that were run, oldest first. They run the code in `own/`, if there is any, so
read it first. As they stand they may reuse the stored results: add `fresh=true` to compute them
anew, and then leave `figure.again=true` out to draw the new ones.
"""
MISSING = """\
## Files that are not in this pack

The commands read these. Ask the authors for them, and put them in these places. Each is given with
its SHA-256, or for a log of several files with a hash of theirs.
"""
SECRETS = """\
## Secrets that are not in this pack

The commands need a value of your own for each of these settings, in place of `???`.
"""
VARIABLES = """\
## Environment variables

The code reads these, and they were set. Ask the authors for their values.
"""
UNNOTED = """\
## Commands whose files are not in this pack

An earlier harvestlab ran these, and did not note which code and YAML files they used.
"""
TUNED = "## Tuned settings\n\n`tuned=true` finds these in `studies/`.\n"


def _block(lines: Iterable[str]) -> str:
    """Indented, so that nothing in it is taken for Markdown."""
    return "".join(f"    {part}\n" for line in dict.fromkeys(lines) for part in line.splitlines())


def lacks_its_files(command: CommandRecord) -> bool:
    """Whether it used files of the user's, in a format that did not note them."""
    has_own_code = any(
        not path.startswith("harvestlab.") for job in command.jobs for path in job.targets.values()
    )
    has_folder = any(word.startswith(("--config-dir", "-cd")) for word in command.line.split())
    return command.sources is None and (has_own_code or has_folder)


def _versions(records: Sequence[CommandRecord]) -> Iterator[str]:
    for command in records:
        imported = (own for job in command.jobs for own in (job.libraries or {}).values())
        for versions in (command.versions, *imported):
            yield from (f"{name} {version}" for name, version in versions.items())


def readme(
    main: CommandRecord,
    records: Sequence[CommandRecord],
    figures: Iterable[Sequence[str]],
    missing: Mapping[str, str],
    unnoted: Collection[str],
) -> str:
    """The records and the figures' commands are as the pack holds them.

    `unnoted` has the names of the commands that `lacks_its_files`.
    """
    settings = (text for own in records for job in own.jobs for text in named_texts(job.params))
    sections = {
        OPENING: [f"harvestlab task=report command={main.name} out=.", *map(shlex.join, figures)],
        AGAIN: [command.line for command in records if command.name not in unnoted],
        TUNED: [
            f"{study.name}: " + " ".join(f"scheme.{k}={shown(v)}" for k, v in study.best.items())
            for command in records
            for study in command.studies
            if study.best
        ],
        MISSING: [f"{place}  {digest}" for place, digest in missing.items()],
        SECRETS: [key for key, text in settings if is_mask(text)],
        VARIABLES: [name for own in records if own.sources for name in own.sources.variables],
        UNNOTED: [command.line for command in records if command.name in unnoted],
        "## Versions\n": list(_versions(records)),
    }
    return "\n".join(f"{words}\n{_block(lines)}" for words, lines in sections.items() if lines)
