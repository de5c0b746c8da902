"""Dotted keys into nested dicts and lists, with Hydra's rules for setting them."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

Tree = dict[str, Any]


def dotted(tree: Tree, prefix: str = "") -> Iterator[str]:
    for key, value in tree.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")


def flattened(tree: Tree) -> Tree:
    """The values that are no trees themselves, by their dotted keys."""
    values = {key: value_at(tree, key) for key in dotted(tree)}
    return {key: value for key, value in values.items() if not isinstance(value, dict)}


def _place(node: Any, part: str) -> Any:
    """The key or index that `part` names in a node. Raises KeyError if there is none."""
    if isinstance(node, Mapping) and part in node:
        return part
    if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
        return int(part)
    raise KeyError(part)


def _parts(node: Any, key: str) -> list[str]:
    """The steps to a key. A name may have dots of its own, as a searched nested setting's has."""
    own = [name for name in node if f"{key}.".startswith(f"{name}.")] if type(node) is dict else []
    first = max(map(str, own), key=len, default=key.partition(".")[0])
    if first == key:
        return [key]
    return [first, *_parts(node.get(first) if own else None, key[len(first) + 1 :])]


def value_at(node: Any, key: str) -> Any:
    for part in _parts(node, key):
        node = node[_place(node, part)]
    return node


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return copy.deepcopy(new)
    return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}


def assign(tree: Tree, key: str, value: Any, prefix: str = "") -> bool:
    """Apply an override. Returns whether the key exists, or may be added."""
    *parents, leaf = _parts(tree, key)
    node: Any = tree
    try:
        for part in parents:
            if prefix.startswith("+") and isinstance(node, dict) and node.get(part) is None:
                node[part] = {}
            node = node[_place(node, part)]
        if prefix.startswith("+") and isinstance(node, dict):
            node.setdefault(leaf, None)
        place = _place(node, leaf)
    except KeyError:
        return False
    if prefix == "~":
        del node[place]
    else:
        node[place] = _merged(node[place], value)
    return True


def with_values(tree: Mapping[str, Any], values: Mapping[str, Any]) -> Tree:
    """A copy in which some dotted keys have other values. Nothing is merged."""
    changed = copy.deepcopy(dict(tree))
    for key, value in values.items():
        assign(changed, key, None, "+")
        assign(changed, key, value)
    return changed
