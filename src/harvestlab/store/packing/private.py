"""Keeps one machine's paths and credentials out of a pack."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from harvestlab.errors import InputError
from harvestlab.redaction import redact

OWN = "own"  # the pack's folder for the user's code and configs
# The folders of an absolute path. A unit such as nats/s/Hz has a letter before its first slash.
FOLDERS = re.compile(
    r"(?<![\w./\\)\]}*-])(?:~|[A-Za-z]:)?(?:[/\\][^\s/\\'\"`,:]+)+[/\\](?=[^\s/\\])"
)
SECRET = re.compile(r"(?i)(password|passwd|secret|(api|access|auth)_?(key|token))\w*\s*[=:]\s*\S")
OF_THIS_MACHINE = ("out=", "ray.", "tracking.", "tune.storage=", "ui.", "pack.")


class Scrubber:
    """`moved` gives the place in the pack of each file that a setting names."""

    def __init__(self, moved: Mapping[str, str]) -> None:
        self._moved = dict(sorted(moved.items(), key=lambda pair: -len(pair[0])))
        names = "|".join(map(re.escape, self._moved)) or "(?!)"
        self._pattern = re.compile(rf"(?<![\w./-])(?:{names})(?![\w./-])")

    def text(self, text: str) -> str:
        """Other absolute paths keep only their last name."""
        text = self._pattern.sub(lambda found: self._moved[found[0]], text)
        return FOLDERS.sub("", redact(text))

    def tree(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: self.tree(part) for key, part in value.items()}
        if isinstance(value, list | tuple):
            return [self.tree(part) for part in value]
        return self.text(value) if isinstance(value, str) else value

    def command(self, words: Sequence[str]) -> list[str]:
        """A command line as it is typed in the pack's folder."""
        folders, arguments = split_command(words)
        kept = [word for word in arguments if not word.lstrip("+").startswith(OF_THIS_MACHINE)]
        own = ["--config-dir", OWN] if folders else []
        return ["harvestlab", *own, *map(self.text, kept), "out=."]


def split_command(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """A command line's config folders, and its other arguments."""
    folders, others = [], []
    arguments = iter(words[2 if words[0] == "python" else 1 :])
    for word in arguments:
        flag, equals, folder = word.partition("=")
        if flag in ("--config-dir", "-cd"):
            folders.append(folder if equals else next(arguments, ""))
        else:
            others.append(word)
    return folders, others


def folders_of(lines: Iterable[str]) -> list[str]:
    return [folder for line in lines for folder in split_command(shlex.split(line))[0]]


def require_nothing_private(path: Path, text: str, is_code: bool) -> None:
    """Code cannot be scrubbed, since its results and its tuned settings hang on its hash."""
    for number, line in enumerate(text.splitlines(), 1):
        paths = [found[0] for found in FOLDERS.finditer(line) if not line.startswith("#!")]
        is_local = any(
            Path(*Path(found).expanduser().parts[:2]).is_dir()
            for found in paths
            if found[0] in "/~"
        )
        if SECRET.search(line) or (is_code and (is_local or redact(line) != line)):
            raise InputError(
                f"{path}, line {number}: this looks like a credential or an absolute path, and a "
                "pack holds neither. Take it out, and run the command again"
            )
