"""What a pack tells its reader."""

import shlex
from collections.abc import Iterable, Mapping, Sequence

from harvestlab.store.records import CommandRecord, shown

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
read it first. As they stand they reuse the stored results: add `fresh=true` to compute them anew.
"""
LOGS = """\
## Logs that are not in this pack

To run the commands that read them, ask the authors for these files. Each is given with its SHA-256.
"""


def _block(lines: Iterable[str]) -> str:
    """Indented, so that nothing in it is taken for Markdown."""
    return "".join(f"    {part}\n" for line in dict.fromkeys(lines) for part in line.splitlines())


def readme(
    main: CommandRecord,
    records: Sequence[CommandRecord],
    figures: Iterable[Sequence[str]],
    logs_left_out: Mapping[str, str],
) -> str:
    """The records and the figures' commands are as the pack holds them."""
    looking = [f"harvestlab task=report command={main.name} out=.", *map(shlex.join, figures)]
    parts = [OPENING, _block(looking), AGAIN, _block(command.line for command in records)]
    tuned = [
        f"{study.name}: " + " ".join(f"scheme.{k}={shown(v)}" for k, v in study.best.items())
        for command in records
        for study in command.studies
        if study.best
    ]
    if tuned:
        parts += ["## Tuned settings\n\n`tuned=true` finds these in `studies/`.\n", _block(tuned)]
    if logs_left_out:
        parts += [LOGS, _block(f"{place}  {found}" for place, found in logs_left_out.items())]
    versions = (f"{name} {own}" for command in records for name, own in command.versions.items())
    return "\n".join([*parts, "## Versions\n", _block(versions)])
