"""The source code behind a result: hashed into its key and, if a user's, sent to workers."""

import ast
import functools
import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from harvestlab.errors import InputError
from harvestlab.folders import PACKAGE, package_sources
from harvestlab.hashing import digest, remembered


class Module(NamedTuple):
    path: str
    source: bytes
    is_package: bool


@functools.cache
def _parsed(module: Module, name: str) -> tuple[str, tuple[str, ...]]:
    """A module's code without comments, docstrings or layout, and the names that it imports."""
    tree, imported = ast.parse(module.source, module.path), []
    package = name if module.is_package else name.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            imported += [base, *(f"{base}.{alias.name}" for alias in node.names)]
        elif (
            isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            and ast.get_docstring(node) is not None
        ):
            del node.body[0]
    return ast.unparse(tree), tuple(imported)


def _source(path: Path) -> bytes:
    return package_sources().get(path) or path.read_bytes()


def _located(name: str, roots: Sequence[Path]) -> Iterator[tuple[str, Module]]:
    """The module and the packages above it, from the first root that has it."""
    parts = name.split(".")
    for root in roots if parts[0] not in sys.stdlib_module_names else ():
        stem = root.joinpath(*parts)
        for path in (stem / "__init__.py", stem.with_name(stem.name + ".py")):
            if path.is_file():
                yield name, Module(str(path), _source(path), path.parent == stem)
                for depth in range(1, len(parts)):
                    init = root.joinpath(*parts[:depth], "__init__.py")
                    source = _source(init) if init.is_file() else b""
                    yield ".".join(parts[:depth]), Module(str(init), source, True)
                return


def _closure(name: str, roots: Sequence[Path], own: bool) -> dict[str, Module]:
    """A module and all that it imports, among this package's modules or else outside it."""
    found: dict[str, Module] = {}
    waiting = [name]
    while waiting:
        if (name := waiting.pop()) in found or (name.split(".")[0] == "harvestlab") != own:
            continue
        for member, module in _located(name, roots):
            if member not in found and member != "harvestlab":  # that one only re-exports
                found[member] = module
                waiting += _parsed(module, member)[1]
    return found


def code_digest(modules: Mapping[str, Module]) -> str:
    return digest({name: _parsed(module, name)[0] for name, module in modules.items()})


@functools.cache
def _package_digest() -> str:
    return digest(
        sys.version,
        [
            (path.relative_to(PACKAGE), hashlib.sha256(source).hexdigest())
            for path, source in package_sources().items()
        ],
    )


@functools.cache
def own_digest(*names: str) -> str:
    """The hash of some of this package's modules, with everything that they import from it.

    Parsing them takes longer than a stored command's own work, so the answer is cached on disk.
    """

    def parsed() -> str:
        closures = [_closure(name, [PACKAGE.parent], own=True) for name in names]
        return code_digest({name: module for found in closures for name, module in found.items()})

    return remembered(digest(_package_digest(), names), parsed)


class UserCode(NamedTuple):
    modules: dict[str, Module]  # to send along; empty if the code is installed
    digest: str
    imports: tuple[str, ...]  # the modules of this package that it uses
    folders: tuple[str, ...]  # where else it may import from as it runs


def has_breakpoint(code: UserCode) -> bool:
    texts = (_parsed(module, name)[0] for name, module in code.modules.items())
    return any(re.search(r"\b(breakpoint|set_trace)\(", text) for text in texts)


def _home(name: str, roots: Sequence[Path]) -> Path | None:
    """The folder from which a module is imported."""
    top = name.split(".")[0]
    if top in sys.stdlib_module_names:
        return None
    for root in (*roots, *(Path(entry) for entry in sys.path if entry)):
        if any(_located(name, [root])):
            return root
    spec = importlib.util.find_spec(top)  # an editable install
    if spec is None or spec.origin is None:
        return None
    folder = Path(spec.origin).parent
    return folder.parent if spec.submodule_search_locations else folder


def _installed_modules(top: str, home: Path) -> dict[str, Module]:
    paths = [*(home / top).rglob("*.py"), *home.glob(f"{top}.py")]
    names = {".".join(path.relative_to(home).with_suffix("").parts): path for path in paths}
    return {name: Module(str(path), path.read_bytes(), False) for name, path in names.items()}


@functools.cache
def user_code(name: str, nested: tuple[str, ...], roots: tuple[Path, ...]) -> UserCode:
    """The scheme's module, and those of the `nested` targets in its settings that are a user's."""
    if (home := _home(name, roots)) is None:
        raise InputError(
            f"found no {name.replace('.', '/')}.py of yours in the --config-dir folder"
        )
    installed = home.name in ("site-packages", "dist-packages")
    folders = list(roots) if installed else [home, *roots]
    sent: dict[str, Module] = {}
    for module_name in nested if installed else (name, *nested):
        sent |= _closure(module_name, folders, own=False)
    modules = {**sent, **(_installed_modules(name.split(".")[0], home) if installed else {})}
    imports = {i for n, module in modules.items() for i in _parsed(module, n)[1]}
    own = tuple(sorted(i for i in imports if i.startswith("harvestlab.")))
    return UserCode(sent, code_digest(modules), own, tuple(map(str, folders)))
