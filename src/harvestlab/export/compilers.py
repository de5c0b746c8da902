"""Finds a C compiler for this machine, and Zig's for others."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from harvestlab.errors import HarvestlabError
from harvestlab.folders import cache_root

SOURCES = Path(__file__).with_name("c")
SHIM = SOURCES / "check" / "shim.c"
# Without contraction, each processor rounds alike.
FLAGS = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-ffp-contract=off", "-fno-math-errno")


class BuildError(HarvestlabError):
    """A compiler failed."""


def zig() -> list[str] | None:
    return [sys.executable, "-m", "ziglang", "cc"] if importlib.util.find_spec("ziglang") else None


def host_compiler() -> list[str] | None:
    for command in (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]):
        if command and shutil.which(command[0]):
            return command
    return zig()


def build(compiler: Sequence[str], arguments: Sequence[str | Path], output: Path) -> Path:
    """The exported files are beside `output`."""
    folder = output.parent  # named in full, or Zig's cache takes one export's header for another's
    command = [*compiler, *FLAGS, f"-I{folder}", folder / "policy.c", *arguments, "-o", output]
    caches = {"ZIG_GLOBAL_CACHE_DIR": str(cache_root() / "zig"), "ZIG_LOCAL_CACHE_DIR": str(folder)}
    ended = subprocess.run(
        command, env=caches | dict(os.environ), capture_output=True, text=True, errors="replace"
    )
    if ended.returncode:
        lines = ended.stderr.strip().splitlines() or ["it gave no reason"]
        reason = next((line for line in lines if "error" in line), lines[-1])
        raise BuildError(f"{shlex.join(compiler)} failed: {reason}")
    return output
