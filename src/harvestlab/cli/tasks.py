"""Each task's last words and exit code. A task imports its command, so it pays for no other."""

import shlex
import sys
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING

from harvestlab.cli.terminal import Terminal, complain, say, show_table
from harvestlab.commands.request import Request
from harvestlab.errors import HarvestlabError, InputError, users_frames

if TYPE_CHECKING:
    from harvestlab.commands.session import Outcome


UI_ADVICE = (
    'On each page, click "Override saved view" once. Otherwise MLflow forgets these columns when '
    "you reload or go back.\nMLflow loads the best 100 runs at first; any others are under "
    '"Load more".\nPress Ctrl-C to stop it.'
)


def _conclude(outcome: "Outcome", request: Request, program: list[str]) -> int:
    viewer = [*program, "task=ui"]
    if request.config.out != "results":
        viewer.append(f"out={request.config.out}")
    say(f"MLflow: {request.config.tracking.uri or shlex.join(viewer)}")
    say(f"Computed {outcome.computed:,} units of work, and reused any that were stored.")
    if outcome.failures:
        complain(f"{outcome.failures} did not finish. The same command retries only those.")
        return 1
    return 0


def _run(request: Request, program: list[str]) -> int:
    from harvestlab.commands.run import run

    return _conclude(run(request, Terminal()), request, program)


def _tune(request: Request, program: list[str]) -> int:
    from harvestlab.commands.tune import tune

    return _conclude(tune(request, Terminal()), request, program)


def _export(request: Request, program: list[str]) -> int:
    from harvestlab.commands.export import export

    exported = export(request, Terminal())
    show_table(exported.table)
    say(f"\n{exported.table.note}")
    if exported.board.rows:
        show_table(exported.board)
        say(f"\n{exported.board.note}")
    say(f"\nExported: {exported.folder}")
    for warning in exported.warnings:
        complain(f"Warning: {warning}")
    return 0


def _report(request: Request, program: list[str]) -> int:
    from harvestlab.commands.report import report

    findings = report(request, Terminal()).findings
    if findings.unfinished:
        complain(f"{len(findings.unfinished)} of its {len(findings.outcomes)} jobs did not finish.")
    return 0


def _figure(request: Request, program: list[str]) -> int:
    from harvestlab.commands.figure import figure

    for path in figure(request):
        say(f"Wrote {path}")
    return 0


def _pack(request: Request, program: list[str]) -> int:
    from harvestlab.commands.pack import pack

    packed = pack(request)
    lists = {
        "Packed the results of": packed.commands,
        "Packed these files": packed.files,
        "Left out these, which pack.files or, for logs, pack.traces=true adds": packed.missing,
    }
    for heading, lines in lists.items():
        if lines:
            say("\n  ".join([f"{heading}:", *lines]))
    size = packed.path.stat().st_size / 1e6
    say(f"Wrote {packed.path} ({size:.1f} MB). Its README.md has the commands.")
    return 0


def _ui(request: Request, program: list[str]) -> int:
    from harvestlab.commands.ui import ui

    with ui(request) as (links, server):
        for name, link in links.items():
            print(f"{name}: {link}")  # `say` would take the view's key for a secret
        say(UI_ADVICE)
        try:
            server.wait()
        except KeyboardInterrupt:
            return 0
    raise HarvestlabError("the MLflow server stopped")


def _clean(request: Request, program: list[str]) -> int:
    from harvestlab.commands.clean import clean

    found = clean(request, Terminal())
    for part in found:
        say(f"{part.size / 1e6:9,.1f} MB  {part.what} ({len(part.paths):,})")
    total = f"{sum(part.size for part in found) / 1e6:,.1f} MB"
    if request.config.clean.remove:
        say(f"Removed {total}.")
    else:
        say(f"Nothing was removed. Add clean.remove=true to free {total}.")
    return 0


def _debug(request: Request, program: list[str]) -> int:
    import bdb
    import pdb

    from harvestlab.commands.debug import debug

    try:
        for job, seed, score in debug(request, Terminal()):
            name = job.record.criterion.value
            say(f"{job.label}, {job.record.size}, seed {seed}: {name} {score:.6f}")
    except bdb.BdbQuit:
        return 1
    except Exception as error:
        cause = error.__context__ if isinstance(error, InputError) else error
        if cause is None or (not users_frames(cause) and isinstance(error, HarvestlabError)):
            raise
        traceback.print_exception(cause)
        if sys.stdin.isatty():
            pdb.post_mortem(cause.__traceback__)
        return 1
    return 0


TASKS: dict[str, Callable[[Request, list[str]], int]] = {
    "run": _run,
    "tune": _tune,
    "export": _export,
    "report": _report,
    "figure": _figure,
    "pack": _pack,
    "ui": _ui,
    "clean": _clean,
    "debug": _debug,
}
