"""Builds the object that a `_target_` names, in the driver or in a worker."""

import functools
import importlib
import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from harvestlab.errors import InputError, describe_error
from harvestlab.hashing import digest
from harvestlab.names import PREFIX, home_of, is_ours
from harvestlab.redaction import TO_BE_GIVEN, named_texts, secrets_in, without_secrets
from harvestlab.simulation.stages import Stage
from harvestlab.sweep.config.schema import OPEN_GROUPS, typed
from harvestlab.sweep.own_code import importer, inputs, sources
from harvestlab.sweep.own_code.surroundings import Surroundings, surroundings_of

NOT_SETTINGS = ("_target_", "label", "search")
NO_SURROUNDINGS = Surroundings({}, {})


def settings_in(node: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in node.items() if key not in NOT_SETTINGS}


def nested_targets(setting: Any) -> Iterator[str]:
    if isinstance(setting, Mapping) and "_target_" in setting:
        yield str(setting["_target_"])
    if isinstance(setting, Mapping | list):
        for part in setting.values() if isinstance(setting, Mapping) else setting:
            yield from nested_targets(part)


def _arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with nested targets built as Hydra would, unless `_recursive_` is false."""
    arguments = {k: v for k, v in settings.items() if k not in ("_recursive_", "_convert_")}
    for key, value in arguments.items():
        if settings.get("_recursive_", True) and any(nested_targets(value)):
            from hydra.utils import instantiate

            arguments[key] = instantiate(value, _convert_="all")
    return arguments


@dataclass(frozen=True)
class Target:
    path: str  # a shipped class's public name, or the import path of a user's
    settings: Mapping[str, Any]
    user_code: sources.UserCode | None = field(default=None, repr=False)
    surroundings: Surroundings = NO_SURROUNDINGS  # of that code

    @classmethod
    def of(cls, group: str, node: Any, roots: Sequence[Path]) -> "Target":
        path = node.get("_target_") if isinstance(node, dict) else None
        if (
            not isinstance(path, str)
            or not all(map(str.isidentifier, path.split(".")))
            or "." not in path
        ):
            raise InputError(f"{group}._target_ should name a class, as in my_module.MyScheme")
        settings = settings_in(node)
        if path.startswith(PREFIX):
            name = path.removeprefix(PREFIX)
            if not (name[0].isupper() and home_of(name)):  # a record must not name a function
                raise InputError(f"{group}._target_={path} is no class of harvestlab's")
            return cls(path, settings)
        if group not in OPEN_GROUPS:
            own = ", ".join(OPEN_GROUPS)
            raise InputError(f"{group}._target_={path}: only these can be your own code: {own}")
        if path.startswith("scipy.stats."):
            return cls(path, settings)
        paths = (path, *nested_targets(settings))
        module, *nested = (name.rpartition(".")[0] for name in paths)
        try:
            code = sources.user_code(module, tuple(filter(None, nested)), tuple(roots))
        except (InputError, SyntaxError, ImportError, OSError) as error:
            raise InputError(f"{group}._target_={path}: {describe_error(error)}") from None
        texts = frozenset(text for _, text in named_texts(settings))
        return cls(path, settings, code, surroundings_of(code, paths, texts))

    @contextmanager
    def _running_code(self, group: str, seed: int, stage: Stage) -> Iterator[None]:
        try:
            if self.user_code is None:
                yield
            else:
                from harvestlab.simulation.seeding import seeded  # it imports Numba

                importer.install(self.user_code)
                with seeded(seed, stage):
                    yield
        except (Exception, SystemExit) as error:
            message = describe_error(error)
            if self.user_code:
                message = without_secrets(message, secrets_in(self.settings))
            where = "" if isinstance(error, InputError) else f"{group}._target_={self.path}: "
            raise InputError(where + message) from None

    def module(self, group: str = "scheme") -> ModuleType:
        with self._running_code(group, 0, Stage.IMPORT):
            return importlib.import_module(self.path.rpartition(".")[0])

    def maker(self, group: str = "scheme") -> Any:
        """The class, or whatever else the path names."""
        module = self.module(group)
        with self._running_code(group, 0, Stage.IMPORT):
            return getattr(module, self.path.rpartition(".")[2])

    def build(self, group: str = "scheme", seed: int = 0, bind: bool = False) -> Any:
        """Build the object.

        With `bind`, only bind the settings to the function, without calling it.
        """
        for key, text in named_texts(self.settings, group):
            if text == TO_BE_GIVEN:
                raise InputError(f"{key} is {TO_BE_GIVEN}, so it needs a value: add {key}=VALUE")
        maker = self.maker(group)
        with self._running_code(group, seed, Stage.CONSTRUCTION):
            if bind:
                return functools.partial(maker, **_arguments(self.settings))
            return typed(maker, _arguments(self.settings), f"{group}.")

    @property
    def is_shipped(self) -> bool:
        return self.path.startswith(PREFIX)

    @functools.cached_property
    def instance(self) -> Any:
        """One built scheme, to look at while planning. Each seed runs on a fresh one."""
        return self.build()

    def __getstate__(self) -> dict[str, Any]:
        """Workers build their own: a user's object may not survive pickling."""
        return {name: value for name, value in vars(self).items() if name != "instance"}

    def own_modules(self) -> list[str]:
        """Those of harvestlab's modules that it may use."""
        named = [
            self.path,
            *nested_targets(self.settings),
            *(self.user_code.imports if self.user_code else ()),
        ]
        ours = [name for name in named if name.startswith(PREFIX)]
        homes = [home_of(name.removeprefix(PREFIX)) or name for name in ours]
        bases = inspect.getmro(type(self.instance)) if self.user_code else ()
        return homes + [kind.__module__ for kind in bases if is_ours(kind)]

    def user_digest(self, nested: bool = True) -> str | None:
        """The hash of a user's code, and of any file or environment variable that it names.

        Format 1 did not look into `nested` settings.
        """
        if self.user_code is None:
            return None
        files = inputs.named_files([v for v in self.settings.values() if nested or type(v) is str])
        found = digest(self.user_code.digest, [inputs.current_digest(path) for path in files])
        variables = self.surroundings.variables
        return digest(found, variables) if variables else found
