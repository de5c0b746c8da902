"""Turns a named sweep and the command line into blocks, each a grid of overrides."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from harvestlab.errors import InputError
from harvestlab.model.durations import Kind
from harvestlab.model.settings import Settings
from harvestlab.sweep.config.overrides import Override
from harvestlab.sweep.config.schema import typed

Block = dict[str, Override]
Lines = tuple[tuple[str, ...], ...]  # blocks, as they are written
ALWAYS_AXES = ("scheme", "arrival", "nmcr", "capacity", "nsnr_db")


class SweepFile(Settings):
    command: tuple[str, ...] = ()  # such as task=tune; the command line's own take their place
    common: tuple[str, ...] = ()
    blocks: Lines = ((),)
    by_trace: dict[Kind, Lines] | None = None  # in place of `blocks`
    open: bool = False  # schemes that the command line adds run beside the sweep's own
    size_parts: bool = False  # also find the node's smallest panels and storages


@dataclass(frozen=True)
class Sweep:
    cases: Mapping[Kind | None, list[Block]]  # by the kind of trace that they are for
    is_open: bool = False
    sizes_parts: bool = False
    command: Sequence[str] = ()

    def blocks(self) -> list[Block]:
        return [block for blocks in self.cases.values() for block in blocks]

    def without(self, keys: Sequence[str]) -> "Sweep":
        def rest(block: Block) -> Block:
            return {name: override for name, override in block.items() if name not in keys}

        return replace(self, cases={k: list(map(rest, own)) for k, own in self.cases.items()})

    def overridden(self, override: Override) -> "Sweep":
        schemes = [
            s for block in self.blocks() if "scheme" in block for s in block["scheme"].values
        ]
        joins = override.key == "scheme" and not any(v in schemes for v in override.values)
        cases = {kind: narrowed(blocks, override) for kind, blocks in self.cases.items()}
        if joins and self.is_open:
            cases = {kind: self.cases[kind] + added for kind, added in cases.items()}
        return replace(self, cases=cases)


def read_sweep(path: Path, parse: Callable[[str], Override]) -> Sweep:
    try:
        content = yaml.safe_load(path.read_bytes())
        if not isinstance(content, dict):
            raise InputError("expected the keys common and blocks, with lists of overrides")
        file = typed(SweepFile, {str(key): value for key, value in content.items()})
        if file.by_trace and "blocks" in content:
            raise InputError("give either blocks or by_trace")

        def blocks(lines: Lines) -> list[Block]:
            return [{o.key: o for o in map(parse, (*file.common, *block))} for block in lines]

        cases = file.by_trace.items() if file.by_trace else [(None, file.blocks)]
        for key in (line.partition("=")[0] for line in file.command):
            if key != "precision" and not re.fullmatch(r"max_seeds|task|tune\.(?!storage)\w+", key):
                raise InputError(f"command: {key} cannot be set in a sweep")
        if {line for line in file.command if line.startswith("task=")} - {"task=run", "task=tune"}:
            raise InputError("command: a sweep's task is run or tune")
        by_kind = {kind: blocks(own) for kind, own in cases}
        return Sweep(by_kind, file.open, file.size_parts, file.command)
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply") from None
    except (yaml.YAMLError, InputError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None


def narrowed(blocks: Sequence[Block], override: Override) -> list[Block]:
    """Apply a command-line override.

    On an axis of the sweep, a value that some blocks list selects those; a new value goes to the
    blocks that list what the first does. Any other key is simply set everywhere.
    """
    key = override.key
    listed = [block[key].values for block in blocks if key in block]
    if key not in ALWAYS_AXES and all(len(values) == 1 for values in listed):
        return [{**block, key: override} for block in blocks]
    new = [value for value in override.values if not any(value in values for values in listed)]
    kept = []
    for block in blocks:
        values = override.values
        if key in block:
            own = block[key].values
            values = [v for v in values if v in own or (own == listed[0] and v in new)]
        if values:
            kept.append({**block, key: replace(override, values=values)})
    return kept
