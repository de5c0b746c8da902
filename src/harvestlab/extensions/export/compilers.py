"""Finds a C compiler for this machine, and Zig's for others."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from harvestlab.errors import HarvestlabError, InputError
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
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise InputError(f"CC={os.environ['CC']} is no command: {str(error).lower()}") from None
    for command in (chosen, ["cc"], ["gcc"], ["clang"]):
        if command and shutil.which(command[0]):
            return command
    return zig()


def _zig_cache(scratch: Path) -> Path:
    """Zig stops if it cannot write to its cache. Then `scratch` serves, which costs only time."""
    try:
        (cache := cache_root() / "zig").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except (OSError, RuntimeError):
        return scratch / "zig"
    return cache


def build(
    compiler: Sequence[str], arguments: Sequence[str | Path], output: Path, policy: str = "policy.c"
) -> Path:
    """The exported files are beside `output`."""
    folder = output.parent  # named in full, or Zig's cache takes one export's header for another's
    command = [*compiler, *FLAGS, f"-I{folder}", folder / policy, *arguments, "-o", output]
    caches = {"ZIG_GLOBAL_CACHE_DIR": str(_zig_cache(folder)), "ZIG_LOCAL_CACHE_DIR": str(folder)}
    ended = subprocess.run(
        command, env=caches | dict(os.environ), capture_output=True, text=True, errors="replace"
    )
    if ended.returncode:
        lines = ended.stderr.strip().splitlines() or ["it gave no reason"]
        reason = next((line for line in lines if "error" in line), lines[-1])
        raise BuildError(f"{shlex.join(compiler)} failed: {reason}")
    return output
