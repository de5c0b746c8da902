"""The source code behind a result: hashed into its key and, if a user's, sent to workers."""

import ast
import functools
import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from harvestlab.errors import InputError
from harvestlab.folders import PACKAGE, is_library_file, package_sources
from harvestlab.hashing import digest, remembered


class Module(NamedTuple):
    path: str
    source: bytes
    is_package: bool


class Parsed(NamedTuple):
    text: str  # without comments, docstrings or layout
    imports: tuple[str, ...]
    strings: frozenset[str]


def without_remarks(tree: ast.Module) -> str:
    """The code as text. Its docstrings are taken out of the tree."""
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            and ast.get_docstring(node) is not None
        ):
            del node.body[0]
    return ast.unparse(tree)


@functools.cache
def parsed(module: Module, name: str) -> Parsed:
    tree = ast.parse(module.source, module.path)
    imported: list[str] = []
    strings: set[str] = set()
    package = name if module.is_package else name.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            imported += [base, *(f"{base}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            strings.add(node.value)
    return Parsed(without_remarks(tree), tuple(imported), frozenset(strings))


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
        name = waiting.pop()
        if name in found or (name.split(".")[0] == "harvestlab") != own:
            continue
        for member, module in _located(name, roots):
            if member not in found and member != "harvestlab":  # that one only re-exports
                found[member] = module
                waiting += parsed(module, member).imports
    return found


def code_digest(modules: Mapping[str, Module]) -> str:
    return digest({name: parsed(module, name).text for name, module in modules.items()})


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

    def computed() -> str:
        closures = [_closure(name, [PACKAGE.parent], own=True) for name in names]
        return code_digest({name: module for found in closures for name, module in found.items()})

    return remembered(digest(_package_digest(), names), computed)


@dataclass(frozen=True, eq=False)
class UserCode:
    modules: dict[str, Module]  # to send along; empty if the code is installed
    hashed: dict[str, Module]  # those, and the package of a scheme that is installed
    digest: str
    imports: tuple[str, ...]  # the modules of this package that it uses
    folders: tuple[str, ...]  # where else it may import from as it runs


def has_breakpoint(code: UserCode) -> bool:
    texts = (parsed(module, name).text for name, module in code.modules.items())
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


def modules_of(top: str, home: Path) -> dict[str, Module]:
    """All of a package, or one module, in the folder from which it is imported."""
    paths = [*(home / top).rglob("*.py"), *home.glob(f"{top}.py")]
    names = {".".join(path.relative_to(home).with_suffix("").parts): path for path in paths}
    return {name: Module(str(path), path.read_bytes(), False) for name, path in names.items()}


@functools.cache
def user_code(name: str, nested: tuple[str, ...], roots: tuple[Path, ...]) -> UserCode:
    """The scheme's module, and those of the `nested` targets in its settings that are a user's."""
    home = _home(name, roots)
    if home is None:
        raise InputError(
            f"found no {name.replace('.', '/')}.py of yours in the --config-dir folder"
        )
    installed = is_library_file(home)
    folders = list(roots) if installed else [home, *roots]
    sent: dict[str, Module] = {}
    for module_name in nested if installed else (name, *nested):
        sent |= _closure(module_name, folders, own=False)
    modules = {**sent, **(modules_of(name.split(".")[0], home) if installed else {})}
    imports = {i for n, module in modules.items() for i in parsed(module, n).imports}
    own = tuple(sorted(i for i in imports if i.startswith("harvestlab.")))
    return UserCode(sent, modules, code_digest(modules), own, tuple(map(str, folders)))
