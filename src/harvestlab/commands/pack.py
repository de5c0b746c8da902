"""task=pack: zip a command's results, with all that someone else needs to check them."""

import io
import shlex
import tempfile
import zipfile
from pathlib import Path

from harvestlab.commands.request import Request
from harvestlab.config.composing.catalogue import Catalogue
from harvestlab.errors import InputError
from harvestlab.report.findings import Findings
from harvestlab.store.drawn import Drawn, drawn, note_drawn
from harvestlab.store.files import write_file
from harvestlab.store.packing.own_files import LOST, OwnFiles
from harvestlab.store.packing.private import OWN, Scrubber, folders_of, require_nothing_private
from harvestlab.store.packing.readme import readme
from harvestlab.store.packing.results import copy_results, needed
from harvestlab.store.records import CommandRecord, commands, latest_command
from harvestlab.store.workspace import Workspace

STYLE = "figure.style="


def _own_files(
    request: Request, workspace: Workspace, records: list[CommandRecord], figures: list[Drawn]
) -> OwnFiles:
    """From the folders that are given now or, without any, from those that the commands named."""
    catalogue = request.composer.catalogue
    if not catalogue.user_dirs:
        folders = folders_of(command.line for command in records)
        if lost := [folder for folder in folders if not Path(folder).expanduser().is_dir()]:
            raise InputError(f"the commands read {lost[0]}, which is not found from here: {LOST}")
        catalogue = Catalogue(list(dict.fromkeys(folders)))
    files = OwnFiles(workspace, catalogue, request.config.pack.traces)
    files.add_configs()
    files.add_jobs([job for command in records for job in command.jobs])
    styles = (w.removeprefix(STYLE) for how in figures for w in how.words if w.startswith(STYLE))
    files.add_named(style for style in styles if Path(style).is_file())
    return files


def _content(place: str, source: Path, scrubber: Scrubber) -> bytes | str:
    if not (place.startswith(f"{OWN}/") and source.suffix in (".py", ".yaml")):
        return source.read_bytes()
    text, is_code = source.read_text("utf-8-sig", "replace"), source.suffix == ".py"
    require_nothing_private(source, text, is_code)
    return source.read_bytes() if is_code else scrubber.text(text)


def _zipped(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and path.parent != folder / "locks":
                archive.write(path, path.relative_to(folder))
    return buffer.getvalue()


def pack(request: Request) -> Path:
    """Writes <out>/pack.zip, and returns it."""
    config, workspace = request.config, Workspace(request.config.out)
    if keys := request.composer.job_arguments:
        raise InputError(
            f"{shlex.quote(keys[0])}: a pack holds a whole command; use sweep or command"
        )
    main, figures = latest_command(workspace, config.sweep, config.command), drawn(workspace)
    if unfinished := Findings(workspace, main).unfinished:
        raise InputError(f"{len(unfinished)} of the command's jobs did not finish: run it again")
    records = needed(workspace, main, {key for how in figures.values() for key in how.jobs})
    files = _own_files(request, workspace, records, list(figures.values()))
    scrubber = Scrubber(files.moved)
    with tempfile.TemporaryDirectory() as folder:
        packed = Workspace(folder)
        packed.create()
        copy_results(workspace, records, packed, scrubber, config.pack.traces)
        for place, source in files.sources.items():
            write_file(packed.root / place, _content(place, source, scrubber))
        for path in filter(Path.is_file, workspace.root.glob("paper/*")):
            write_file(packed.root / "paper" / path.name, path.read_bytes())
        for name, how in figures.items():
            words = [
                word for word in scrubber.command(how.words) if word not in ("--config-dir", OWN)
            ]
            note_drawn(packed, name, how._replace(words=words))
        lines = [how.words for how in drawn(packed).values()]
        text = readme(main, list(commands(packed))[::-1], lines, files.left_out)
        write_file(packed.root / "README.md", text)
        write_file(target := workspace.root / "pack.zip", _zipped(packed.root))
    return target
