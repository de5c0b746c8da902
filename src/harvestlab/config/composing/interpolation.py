"""Resolves `${...}` in a config, except where the text is a name that only looks like that."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from harvestlab.config.composing.hydra_state import Resolver
from harvestlab.config.composing.overrides import TEXT_KEYS
from harvestlab.config.composing.trees import Tree, value_at, with_values

NAMES = [key for key in TEXT_KEYS if key.startswith("arrival.") and key != "arrival.path"]


def interpolations(tree: Tree, keys: Sequence[str]) -> dict[str, str]:
    """The keys whose values hold an interpolation, each with its text."""
    found = {}
    for key in keys:
        with suppress(KeyError):
            if isinstance(text := value_at(tree, key), str) and "${" in text:
                found[key] = text
    return found


def texts_with_interpolations(node: Any) -> Iterator[str]:
    if isinstance(node, dict | list):
        for part in node.values() if isinstance(node, dict) else node:
            yield from texts_with_interpolations(part)
    elif isinstance(node, str) and "${" in node:
        yield node


def existing_paths(tree: Tree) -> dict[str, str]:
    """A file's name may look like an interpolation."""
    texts = interpolations(tree, ["out", "arrival.path"])
    return {key: text for key, text in texts.items() if os.path.lexists(text)}


def resolved(resolver: Resolver, tree: Tree, origin: DictConfig | None) -> Any:
    """A column's name and the like are interpolations only if they work as such."""

    def keeping(texts: dict[str, str]) -> Any:
        found = resolver.resolved(with_values(tree, dict.fromkeys(texts, "")), origin)
        return with_values(found, texts)

    literal = existing_paths(tree)
    if doubtful := interpolations(tree, NAMES):
        with suppress(OmegaConfBaseException):
            return keeping(literal)
    return keeping(literal | doubtful)
