"""task=pack: zip a command's results, with all that someone else needs to check them."""

import io
import logging
import shlex
import tempfile
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from harvestlab.cli.request import Request
from harvestlab.cli.terminal import say
from harvestlab.errors import InputError
from harvestlab.extensions.pack.files import UsersFiles
from harvestlab.extensions.pack.results import copy_entries, copy_records, copy_versions, needed
from harvestlab.extensions.pack.rewriting import Rewriter
from harvestlab.redaction import is_mask, named_texts
from harvestlab.report.findings import Findings
from harvestlab.sweep.store.describing import shown
from harvestlab.sweep.store.files import write_file
from harvestlab.sweep.store.outputs import Drawn, Outputs, drawn, files_of, note_drawn, noted
from harvestlab.sweep.store.records import CommandRecord, commands, latest_command
from harvestlab.sweep.store.workspace import Workspace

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


NAME = "pack.zip"
log = logging.getLogger(__name__)


def _figures(workspace: Workspace, with_logs: bool) -> dict[str, Drawn]:
    """Those that we drew. A curve over the slots of a log shows that log's course."""
    on_logs = {job.key for command in commands(workspace) for job in command.jobs if job.trace}
    figures = {}
    for name, how in drawn(workspace).items():
        if not with_logs and "figure.x=slot" in how.words and on_logs.intersection(how.jobs):
            log.warning("the figure %s follows a log over time, so it is left out with it", name)
        else:
            figures[name] = how
    return figures


def _figure_command(how: Drawn, files: UsersFiles, rewriter: Rewriter) -> list[str]:
    """It draws the noted jobs. A style's file is named only if it is packed."""
    styles = {str(path.resolve()): place for place, path in files.others.items()}
    *words, out = rewriter.command(how.words, has_own_files=False)
    kept = []
    for word in words:
        key, _, value = word.partition("=")
        if key == "figure.style" and (Path(value).is_file() or "/" in value):
            place = styles.get(str(Path(value).resolve()))
            kept += [f"{key}={place}"] if place else []
        elif key not in ("arrival.path", "figure.again"):
            kept.append(word)
    return [*kept, "figure.again=true", out]


def _copy_files(files: UsersFiles, rewriter: Rewriter, packed: Workspace) -> None:
    for place, path in files.others.items():
        write_file(packed.root / place, path.read_bytes())
    for place, path in files.code.items():
        if path.suffix == ".py":
            files.require_no_secret(path)
            write_file(packed.root / place, path.read_bytes())
        else:
            write_file(packed.root / place, rewriter.config(place, path))


def _copy_figures(
    workspace: Workspace, figures: Mapping[str, Drawn], packed: Workspace
) -> list[str]:
    names = Outputs(workspace).ours(file for name in figures for file in files_of(name))
    Outputs(packed).write({name: (workspace.root / name).read_bytes() for name in names})
    for name, how in figures.items():
        note_drawn(packed, name, how)
    return names


def _masks(records: Sequence[CommandRecord]) -> set[str]:
    params = [job.params for command in records for job in command.jobs]
    return {text for _, text in named_texts(params) if is_mask(text)}


def _zipped(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and path.parent != folder / "locks":
                archive.write(path, path.relative_to(folder))
    return buffer.getvalue()


def pack(request: Request) -> int:
    """Writes <out>/pack.zip."""
    config = request.config
    workspace = Workspace(request.config.out)
    keys = request.composer.job_arguments
    if keys:
        name = shlex.quote(keys[0].partition("=")[0])
        raise InputError(f"{name}: a pack holds a whole command; use sweep or command")
    main = latest_command(workspace, config.sweep, config.command)
    Outputs(workspace).require_free([NAME])
    unfinished = Findings(workspace, main).unfinished
    if unfinished:
        raise InputError(f"{len(unfinished)} of the command's jobs did not finish: run it again")
    figures = _figures(workspace, config.pack.traces)
    records = needed(workspace, main, {key for how in figures.values() for key in how.jobs})
    files = UsersFiles(workspace, records, request.composer.catalogue.user_dirs)
    if config.pack.traces:
        files.add_logs()
    files.add_asked_for(config.pack.files)
    rewriter = Rewriter(files.moved, _masks(records))
    unnoted = [command.name for command in records if lacks_its_files(command)]
    for name in unnoted:
        log.warning("an earlier harvestlab ran %s: run it again to have its code packed", name)
    for name, how in figures.items():
        figures[name] = how._replace(words=_figure_command(how, files, rewriter))

    with tempfile.TemporaryDirectory() as folder:
        packed = Workspace(folder)
        packed.create()
        drawings = _copy_figures(workspace, figures, packed)
        _copy_files(files, rewriter, packed)
        copy_entries(workspace, records, packed, files, config.pack.traces)
        copy_versions(workspace, packed, files)
        copy_records(workspace, records, packed, files, rewriter)
        held = list(commands(packed))[::-1]
        lines = [how.words for how in noted(packed).values()]
        write_file(packed.root / "README.md", readme(main, held, lines, files.missing, unnoted))
        workspace.create()
        Outputs(workspace).write({NAME: _zipped(packed.root)})
    lists = {
        "Packed the results of": [each.line for each in held],
        "Packed these files": sorted({*drawings, *files.contents}),
        "Left out these, which pack.files or, for logs, pack.traces=true adds": files.missing,
    }
    for heading, names in lists.items():
        if names:
            say("\n  ".join([f"{heading}:", *names]))
    path = workspace.root / NAME
    say(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB). Its README.md has the commands.")
    return 0
