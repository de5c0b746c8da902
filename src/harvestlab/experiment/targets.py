"""Builds the object that a `_target_` names, in the driver or in a worker."""

import functools
import hashlib
import importlib
import os
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harvestlab.errors import HarvestlabError, InputError
from harvestlab.experiment import sources
from harvestlab.experiment.config import typed
from harvestlab.shipped import PACKAGE

NOT_SETTINGS = ("_target_", "label", "search")


def path_of(instance: Any) -> str:
    return f"{type(instance).__module__}.{type(instance).__qualname__}"


def describe_error(error: BaseException) -> str:
    """One line, with the place in a user's code where there is one."""
    if isinstance(error, HarvestlabError):
        return str(error)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((str(PACKAGE), "<", str(Path(os.__file__).parent)))
        and "-packages" not in frame.filename
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"


@functools.cache
def _file_digest(path: str) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Target:
    path: str
    settings: Mapping[str, Any]
    code: sources.UserCode | None = field(default=None, repr=False)

    @classmethod
    def of(cls, group: str, node: Any, roots: Sequence[Path]) -> "Target":
        path = node.get("_target_") if isinstance(node, dict) else None
        if (
            not isinstance(path, str)
            or not all(map(str.isidentifier, path.split(".")))
            or "." not in path
        ):
            raise InputError(f"{group}._target_ should name a class, as in my_module.MyScheme")
        settings = {key: value for key, value in node.items() if key not in NOT_SETTINGS}
        if path.startswith("harvestlab."):
            return cls(path, settings)
        if group != "scheme":
            raise InputError(f"{group}._target_={path}: only a scheme can be a class of your own")
        try:
            return cls(path, settings, sources.user_code(path.rpartition(".")[0], tuple(roots)))
        except (InputError, SyntaxError, ImportError, OSError) as error:
            raise InputError(f"scheme._target_={path}: {describe_error(error)}") from None

    def build(self, group: str = "scheme") -> Any:
        module, _, name = self.path.rpartition(".")
        try:
            sources.install(self.code.modules if self.code else {})
            return typed(getattr(importlib.import_module(module), name), self.settings, f"{group}.")
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{group}._target_={self.path}: {describe_error(error)}") from None

    def own_modules(self) -> tuple[str, ...]:
        return self.code.imports if self.code else (self.path.rpartition(".")[0],)

    def user_digest(self) -> str | None:
        """The hash of a user's code, and of any file that its settings name."""
        if self.code is None:
            return None
        files = [v for v in self.settings.values() if isinstance(v, str) and os.path.isfile(v)]  # noqa: PTH113
        return sources.digest(self.code.digest, [_file_digest(path) for path in files])
