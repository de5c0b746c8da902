"""Settings, command lines and YAML files as a pack holds them: without secrets or local paths.

Only the paths that the commands are known to have read are rewritten, so no other text changes.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from harvestlab.extensions.pack.files import OWN
from harvestlab.redaction import TO_BE_GIVEN, is_secret_name, is_text, mask, masked_word, redact
from harvestlab.sweep.config.overrides import TEXT_KEYS

OF_THIS_MACHINE = ("out=", "ray.", "tracking.", "tune.storage=", "ui.", "pack.")
PATH_KEYS = ("arrival.path", "figure.style")  # the other keys of ours name no file
TEXT_TAG = "tag:yaml.org,2002:str"


def _may_be_path(key: str) -> bool:
    return key in PATH_KEYS or ("." in key and key not in TEXT_KEYS)


def _arguments(words: Sequence[str]) -> list[str]:
    """A command line without its program and its config folders."""
    found = []
    arguments = iter(words[2 if words[0] == "python" else 1 :])
    for word in arguments:
        flag, equals, _ = word.partition("=")
        if flag not in ("--config-dir", "-cd"):
            found.append(word)
        elif not equals:
            next(arguments, None)
    return found


class Rewriter:
    """`moved` gives each path's place in the pack. `masks` are those in the packed records."""

    def __init__(self, moved: Mapping[str, str], masks: Collection[str]) -> None:
        self._moved = moved
        self._masks = masks
        paths = "|".join(map(re.escape, sorted(moved, key=len, reverse=True))) or "(?!)"
        self._whole_value = re.compile(rf"""(?<![^\s,:('"\[{{])(?:{paths})(?![^\s,)'"\]}}])""")

    def setting(self, value: Any, key: str) -> Any:
        """A nested setting, under its dotted key."""
        if isinstance(value, Mapping):
            prefix = f"{key}." if key else ""
            return {name: self.setting(part, f"{prefix}{name}") for name, part in value.items()}
        if isinstance(value, list | tuple):
            return [self.setting(part, key) for part in value]
        is_path = isinstance(value, str) and _may_be_path(key)
        return self._moved.get(value, value) if is_path else value

    def word(self, word: str) -> str:
        name, equals, value = masked_word(word).partition("=")
        if _may_be_path(name.lstrip("+")):
            value = self._whole_value.sub(lambda found: self._moved[found[0]], value)
        return name + equals + value

    def command(self, words: Sequence[str], has_own_files: bool) -> list[str]:
        """A command line as it is typed in the pack's folder."""
        kept = (w for w in _arguments(words) if not w.lstrip("+").startswith(OF_THIS_MACHINE))
        own = ["--config-dir", OWN] if has_own_files else []
        return ["harvestlab", *own, *map(self.word, kept), "out=."]

    def _scalar(self, text: str, key: str) -> str:
        if key.startswith("sweeps."):
            return self.word(text)
        is_secret = is_secret_name(key) or redact(text) != text
        if is_text(text) and (is_secret or (self._masks and mask(text) in self._masks)):
            return TO_BE_GIVEN
        return str(self.setting(text, key))

    def _rewrite(self, node: yaml.Node, key: str) -> None:
        if isinstance(node, yaml.MappingNode):
            inside = f"{key}." * bool(key)
            node.value = [  # an experiment's file may say where its author works
                (name, part)
                for name, part in node.value
                if not any(f"{inside}{name.value}{end}".startswith(OF_THIS_MACHINE) for end in "=.")
            ]
            for name, part in node.value:
                self._rewrite(part, inside + name.value)
        elif isinstance(node, yaml.SequenceNode):
            for part in node.value:
                self._rewrite(part, key)
        elif node.tag == TEXT_TAG:
            node.value = self._scalar(node.value, key)

    def config(self, place: str, source: Path) -> str:
        """A YAML file. Its comments are left out, but for the one that tells Hydra its package."""
        text = source.read_text("utf-8-sig")
        package = re.search(r"(?m)^#\s*@package\s+(\S+)", text)
        group = package[1] if package else Path(place).parts[1]
        root = yaml.compose(text)
        if root is not None:
            self._rewrite(root, group.replace("_global_", "").strip("."))
        body = "" if root is None else yaml.serialize(root, allow_unicode=True, width=10**6)
        return f"# @package {package[1]}\n{body}" if package else body
