"""Notes the user's files behind a command, so that a pack holds those and knows of any edit."""

import ast
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import yaml

from harvestlab.hashing import digest
from harvestlab.redaction import mask, named_texts
from harvestlab.sweep.own_code.inputs import current_digest, named_files
from harvestlab.sweep.own_code.sources import Module, without_remarks
from harvestlab.sweep.own_code.targets import Target
from harvestlab.sweep.store.records import Sources


def code_digest(path: Path, content: bytes) -> str:
    """A hash of a module or a YAML file, without its comments. Empty if it cannot be parsed."""
    with suppress(SyntaxError, ValueError, yaml.YAMLError):
        if path.suffix == ".py":
            return digest(without_remarks(ast.parse(content)))
        placing = [line for line in content.splitlines() if b"@package" in line]
        return str(mask(repr([placing, yaml.safe_load(content)])))  # it may hold a password
    return ""


def name_among(path: Path, config_dirs: Iterable[str | Path]) -> str | None:
    """A file's path from the config folder that holds it, if any does."""
    holders = (folder for folder in config_dirs if path.is_relative_to(folder))
    return next((path.relative_to(folder).as_posix() for folder in holders), None)


def _modules(
    targets: Iterable[Target], config_dirs: Sequence[Path]
) -> Iterator[tuple[str, Module]]:
    for code in {target.user_code for target in targets if target.user_code}:
        for name, module in code.modules.items():
            if (path := Path(module.path)).is_file():  # a package may lack its __init__.py
                by_name = name.replace(".", "/") + ("/__init__.py" if module.is_package else ".py")
                yield name_among(path, config_dirs) or by_name, module


def sources_of(
    targets: Collection[Target],
    configs: Iterable[Path],
    config_dirs: Sequence[Path],
    files_read: Mapping[str, str],
) -> Sources:
    """`configs` are the YAML files that were composed, and `files_read` what the parts read."""
    contents = {str(name_among(path, config_dirs)): (path, path.read_bytes()) for path in configs}
    for name, module in _modules(targets, config_dirs):
        contents[name] = Path(module.path), module.source
    users = [target for target in targets if target.user_code]
    settings = [target.settings for target in users]
    data = {os.path.abspath(path): str(current_digest(path)) for path in named_files(settings)}  # noqa: PTH100
    texts = {text for _, text in named_texts(settings)}
    return Sources(
        working_folder=str(Path.cwd()),
        config_dirs=list(map(str, config_dirs)),
        code={name: (str(own[0]), code_digest(*own)) for name, own in sorted(contents.items())},
        data=data | dict(files_read),
        named=sorted(text for text in texts if os.path.exists(os.path.expanduser(text))),  # noqa: PTH110, PTH111
        variables=sorted({name for target in users for name in target.surroundings.variables}),
    )
