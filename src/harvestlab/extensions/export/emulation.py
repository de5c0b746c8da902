"""Finds C compilers, and counts the instructions of exported C on an emulated Cortex-M core."""

import bisect
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harvestlab.compiled.records import pack
from harvestlab.errors import HarvestlabError, InputError
from harvestlab.extensions.export.harness import ACT, INIT, LEARN, Exchange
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


CORES = {  # Zig's target and processor, and Unicorn's
    "cortex-m0": ("thumb-freestanding-eabi", "cortex_m0", "UC_CPU_ARM_CORTEX_M0"),
    "cortex-m4f": ("thumb-freestanding-eabihf", "cortex_m4+vfp4d16sp", "UC_CPU_ARM_CORTEX_M4"),
}
RAM = 0x2000_0000
RETURN = 0x3000_0000
STACK = 4096
PAGE = 4096
PAINT = 0xA5
STRIDE = 4096  # instructions
MOST_INSTRUCTIONS = 10**9
ENDLESS = "the exported C does not end on an emulated core"


class Footprint(NamedTuple):
    flash_bytes: int
    stack_bytes: int
    instructions: int  # in a slot, on average
    worst_instructions: int


def can_emulate() -> bool:
    return all(map(importlib.util.find_spec, ("ziglang", "unicorn", "elftools")))


def _program(folder: Path, core: str, source: Path, entry: str) -> Path:
    target, processor, _ = CORES[core]
    flags = ["-target", target, f"-mcpu={processor}", "-Os", f"-I{SOURCES / 'check' / 'bare'}"]
    flags += ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", f"-Wl,-e,{entry}"]
    return build(zig() or [], [*flags, source], folder / f"{entry}-{core}.elf")


class Core:
    """RAM holds the stack, and above it `room` bytes for the caller."""

    def __init__(self, program: Path, core: str, room: int = 0) -> None:
        import unicorn
        from elftools.elf.elffile import ELFFile

        self._names: Any = unicorn.arm_const
        self.cpu: Any = unicorn.Uc(
            unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS
        )
        self.cpu.ctl_set_cpu_model(getattr(self._names, CORES[core][2]))
        with program.open("rb") as file:
            elf: Any = ELFFile(file)
            loaded = list(elf.iter_segments("PT_LOAD"))
            self.cpu.mem_map(0, _in_pages(max(s["p_vaddr"] + s["p_memsz"] for s in loaded)))
            for segment in loaded:
                self.cpu.mem_write(segment["p_vaddr"], segment.data())
            in_flash = (s for s in elf.iter_sections("SHT_PROGBITS") if s["sh_addr"])
            self.flash_bytes = sum(s["sh_size"] for s in in_flash)
            self._entry = elf["e_entry"]
        self._ram_bytes = STACK + room
        self.cpu.mem_map(RAM, _in_pages(self._ram_bytes))
        self.cpu.mem_map(RETURN, PAGE)
        self.cpu.mem_write(RAM, bytes([PAINT]) * STACK)

    def _register(self, name: str) -> int:
        return int(getattr(self._names, f"UC_ARM_REG_{name}"))

    def _enter(self, arguments: Sequence[int]) -> None:
        values = {"SP": RAM + STACK, "LR": RETURN | 1, "PC": self._entry}
        for name, value in (values | {f"R{i}": x for i, x in enumerate(arguments)}).items():
            self.cpu.reg_write(self._register(name), value)

    def _returns_within(self, count: int) -> bool:
        self.cpu.emu_start(self.cpu.reg_read(self._register("PC")) | 1, RETURN, count=count)
        return bool(self.cpu.reg_read(self._register("PC")) == RETURN)

    def call(self, *arguments: int) -> int:
        """What the entry returns."""
        self._enter(arguments)
        if not self._returns_within(MOST_INSTRUCTIONS):
            raise HarvestlabError(ENDLESS)
        return int(self.cpu.reg_read(self._register("R0")))

    def count(self, *arguments: int) -> int:
        """The instructions of a call.

        A hook in Python would be far slower than running in strides, and the last one repeatedly.
        """
        self._enter(arguments)
        done = -STRIDE
        while done < 0 or self.cpu.reg_read(self._register("PC")) != RETURN:
            saved = self.cpu.context_save(), bytes(self.cpu.mem_read(RAM, self._ram_bytes))
            self._returns_within(STRIDE)
            done = done + STRIDE
            if done > MOST_INSTRUCTIONS:
                raise HarvestlabError(ENDLESS)

        def suffices(count: int) -> bool:
            self.cpu.context_restore(saved[0])
            self.cpu.mem_write(RAM, saved[1])
            return self._returns_within(count)

        last = bisect.bisect_left(range(STRIDE), True, 1, key=suffices)
        suffices(STRIDE)
        return done + last

    @property
    def stack_bytes(self) -> int:
        return len(bytes(self.cpu.mem_read(RAM, STACK)).lstrip(bytes([PAINT])))


def _in_pages(size: int) -> int:
    return -(-size // PAGE) * PAGE


def selftest_on(folder: Path, core: str) -> int:
    """Run the exported self-test on an emulated core, and return its exit code."""
    return Core(_program(folder, core, folder / "selftest.c", "main"), core).call()


def cost_on(folder: Path, core: str, slots: Sequence[Exchange], state_bytes: int) -> Footprint:
    """The first half of the slots only warms it up."""
    machine = Core(_program(folder, core, SHIM, "shim"), core, pack(slots[0]).nbytes + state_bytes)
    machine.call(RAM + STACK, INIT)
    counts = []
    for i, slot in enumerate(slots):
        machine.cpu.mem_write(RAM + STACK, pack(slot).tobytes())
        if i < len(slots) // 2:
            machine.call(RAM + STACK, ACT | LEARN)
        else:
            counts.append(machine.count(RAM + STACK, ACT | LEARN))
    return Footprint(machine.flash_bytes, machine.stack_bytes, round(np.mean(counts)), max(counts))
