"""What a scheme's results depend on besides its code and files: libraries, and the environment."""

import functools
import importlib.util
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from harvestlab import local
from harvestlab.folders import is_library_file
from harvestlab.hashing import digest, file_digest
from harvestlab.redaction import mask
from harvestlab.sweep.own_code.sources import Module, Parsed, UserCode, modules_of, parsed

IMPORTS_BY_NAME = re.compile(r"\b(import_module|__import__)\(")


class Surroundings(NamedTuple):
    libraries: Mapping[str, str]  # versions, or hashes of content
    variables: Mapping[str, str]  # masks of their values


@functools.cache
def _distributions() -> Mapping[str, list[str]]:
    """By the modules that they install. Listing them takes half a second."""
    return metadata.packages_distributions()


def versions_of(distributions: Iterable[str]) -> dict[str, str]:
    """The versions of those that are installed, and of all that they require."""
    found: dict[str, str] = {}
    waiting = list(distributions)
    while waiting:
        name = re.sub(r"[-_.]+", "-", waiting.pop()).lower()
        if name in found or name == "harvestlab":
            continue
        with suppress(metadata.PackageNotFoundError):
            distribution = metadata.distribution(name)
            found[name] = distribution.version
            needed = (own for own in distribution.requires or () if "extra ==" not in own)
            waiting += [re.split(r"[^\w.-]", own)[0] for own in needed]
    return dict(sorted(found.items()))


def _places(top: str) -> list[Path]:
    """A module's file or a package's folders. Empty if it cannot be imported. It runs no code."""
    if not top.isidentifier() or top in (*sys.stdlib_module_names, "harvestlab", "__main__"):
        return []
    with suppress(ValueError, ImportError):
        spec = importlib.util.find_spec(top)
        if spec:
            files = [spec.origin] if spec.origin else []
            return list(map(Path, spec.submodule_search_locations or files))
    return []


def _content(place: Path) -> str:
    code = sorted(path for path in place.rglob("*") if path.suffix in (".py", ".so", ".pyd"))
    return digest([file_digest(path) for path in (place, *code) if path.is_file()])


def _readable(modules: Mapping[str, Module]) -> Iterator[Parsed]:
    for name, module in modules.items():
        with suppress(SyntaxError, ValueError, ImportError):  # a library may hold any file
            yield parsed(module, name)


def _imported(code: Parsed, texts: Collection[str]) -> list[str]:
    """Code that imports by name may import any of its strings, or of its settings' texts."""
    by_name = [*code.strings, *texts] if IMPORTS_BY_NAME.search(code.text) else []
    return [*code.imports, *by_name]


def _variables(read: Collection[Parsed], texts: Collection[str]) -> dict[str, str]:
    """Those that the code or its settings name, unless we or the code itself have set them."""
    named = {*texts, *(string for code in read for string in code.strings)}
    found = {}
    ours = {"_", *local.switches(None), *local.ONE_THREAD}  # a shell sets the first
    for name in sorted(named.intersection(os.environ) - ours):
        value = os.environ[name]
        settings = f"[{name!r}] = {value!r}", f"setdefault({name!r}, {value!r})"
        if not any(own in code.text for code in read for own in settings):
            found[name] = str(mask(value))
    return found


@functools.lru_cache(maxsize=64)  # the code is another object for each command
def surroundings_of(
    code: UserCode, targets: tuple[str, ...], texts: frozenset[str]
) -> Surroundings:
    """Those of a user's code. Its settings have these `targets` and `texts`."""
    read = list(_readable(code.hashed))
    waiting = [*targets, *(name for own in read for name in _imported(own, texts))]
    seen = {name.partition(".")[0] for name in code.modules}
    libraries = dict[str, str]()
    while waiting:
        top = waiting.pop().partition(".")[0]
        if top in seen:
            continue
        seen.add(top)
        # What lies among the user's own files, and is imported late, is noticed as it is read.
        places = [place for place in _places(top) if str(place.parent) not in code.folders]
        if not places:
            continue
        versions = versions_of([top]) or versions_of(_distributions().get(top, ()))
        libraries |= versions
        # A checkout that is installed in place keeps its version through any edit.
        if not (versions and all(map(is_library_file, places))):
            libraries[f"{top} (content)"] = digest(list(map(_content, places)))
            more = [own for place in places for own in _readable(modules_of(top, place.parent))]
            read += more
            waiting += [name for own in more for name in _imported(own, texts)]
    return Surroundings(dict(sorted(libraries.items())), _variables(read, texts))
