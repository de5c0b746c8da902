"""The entry point: arguments in, exit code out, and no traceback for a fault of the input."""

import argparse
import atexit
import gc
import io
import logging
import signal
import sys
from importlib import import_module, metadata
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, NoReturn

from harvestlab import extensions, local
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.redaction import redact
from harvestlab.timing import GARBAGE_THRESHOLD

if TYPE_CHECKING:
    from harvestlab.cli.request import Request


# A task is the function of its name, in this module of `cli` or else in an extension's `task`.
TASKS = {
    "run": "run",
    "debug": "run",
    "tune": "tune",
    "report": "stored",
    "figure": "stored",
    "ui": "upkeep",
    "clean": "upkeep",
}


HYDRAS_OPTIONS = {
    ("--info", "-i"): "--cfg job shows a job's settings, and --help all lists every option",
    ("--hydra-help",): "--help all lists every command, group and option",
    ("--config-name", "-cn"): (
        "keep a setup in FOLDER/experiment/NAME.yaml, and add --config-dir FOLDER +experiment=NAME"
    ),
    ("--config-path", "-cp"): "--config-dir FOLDER adds your own files to ours",
    ("--shell-completion", "-sc"): (
        "there is no tab completion, but --help all lists every option, and --cfg job every key"
    ),
    ("--experimental-rerun",): "run the same command again, which carries on from what is stored",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")


def _options(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-cd", "--config-dir", action="append", default=[])
    parser.add_argument("-r", "--run", action="store_true")  # Hydra's name for the default
    parser.add_argument("-c", "--cfg", choices=["job"])
    parser.add_argument("-p", "--package")
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    for option in (argument.partition("=")[0] for argument in arguments):
        for names, equivalent in HYDRAS_OPTIONS.items():
            if option in names:
                raise InputError(f"{option} is not offered: {equivalent}")
    options = parser.parse_intermixed_args(arguments)
    if (options.package or options.resolve) and not options.cfg:
        raise InputError("--package and --resolve go with --cfg job")
    if options.run and options.multirun:
        raise InputError("give either --run or --multirun")
    return options


def _dispatch(program: list[str], arguments: list[str]) -> int:
    from harvestlab.cli.usage import usage
    from harvestlab.sweep.config.catalogue import Catalogue

    options = _options(arguments)
    if options.version:
        print(f"harvestlab {metadata.version('harvestlab')}")
        return 0
    if options.help:
        print(
            usage(" ".join(program), Catalogue(options.config_dir), whole=bool(options.overrides))
        )
        return 0

    from harvestlab.cli.request import Request

    with local.environment(local.switches(None)):  # an interpolation may load a user's module
        request = Request(
            options.overrides, options.multirun, options.config_dir, program, arguments
        )
    with local.environment(local.switches(request.config.ray.address)):
        return _carry_out(request, options)


def _carry_out(request: "Request", options: argparse.Namespace) -> int:
    if request.config.task in ("run", "tune", "export"):
        request.composer.jobs()  # finds a mistyped key before the slow imports
    if options.cfg:
        print(request.configs(options.package, options.resolve), end="")
        return 0

    from harvestlab.cli.terminal import Warnings

    logging.getLogger("harvestlab").handlers = [Warnings()]
    logging.getLogger("harvestlab").propagate = False
    task = request.config.task
    module = (
        import_module(f"harvestlab.cli.{TASKS[task]}")
        if task in TASKS
        else extensions.module(task, "task")
    )
    if module is None:
        raise InputError(f"task={task} needs the extension of that name")
    return int(getattr(module, task)(request))


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    raise KeyboardInterrupt(number)


def main(arguments: list[str] | None = None) -> int:
    script = Path(sys.argv[0]).name
    program = ["python", script] if script.endswith(".py") else ["harvestlab"]
    signal.signal(signal.SIGTERM, _interrupt)
    gc.set_threshold(GARBAGE_THRESHOLD)
    atexit.register(gc.freeze)  # the last collection would take a second
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(program, sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt as interrupt:
        print("Stopped. Finished work is kept: the same command carries on.", file=sys.stderr)
        return 128 + int(interrupt.args[0] if interrupt.args else signal.SIGINT)
    except BrokenPipeError:
        return 1
    except (HarvestlabError, OSError) as error:
        print(f"Error: {redact(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
