"""Our calls of Hydra: composing, and resolving `${...}`."""

import itertools
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime, setup_globals
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from harvestlab.folders import shipped
from harvestlab.sweep.config.overrides import TEXT_KEYS
from harvestlab.sweep.config.schema import CHOSEN
from harvestlab.sweep.config.trees import Tree, flattened, value_at, with_values


@contextmanager
def _own_singletons() -> Iterator[None]:
    instances = Singleton._instances
    store = ConfigStore.instance()
    kinds: tuple[type, ...] = (GlobalHydra, HydraConfig, JobRuntime, VersionBase)
    theirs = {k: instances.pop(k) for k in kinds if k in instances}
    schemas = store.repo
    store.repo = {k: v for k, v in schemas.items() if k == "hydra" or k.startswith("_dummy")}
    try:
        yield
    finally:
        for kind in kinds:
            instances.pop(kind, None)
        instances.update(theirs)
        store.repo = schemas


def _searchpath(folders: Sequence[Path]) -> str:
    return f"hydra.searchpath={json.dumps([f'file://{f}' for f in folders], ensure_ascii=False)}"


def _chosen(group: str, option: str) -> str:
    return f"{group}={json.dumps(option, ensure_ascii=False)}"


def composed(options: Mapping[str, str], folders: Sequence[Path]) -> DictConfig:
    """conf/config.yaml with these options of its groups, and Hydra's own node."""
    overrides = [*itertools.starmap(_chosen, options.items()), _searchpath(folders)]
    with _own_singletons(), initialize_config_dir(str(shipped("conf")), version_base="1.3"):
        return compose("config", overrides, return_hydra_config=True)


def experiment(name: str, folders: Sequence[Path]) -> tuple[dict[str, str], Tree, Tree]:
    """What an experiment's file says, with the files that it builds on.

    That is the options that it chooses, the values that it sets, and by dotted keys what it
    changes in Hydra's own node. They are found by composing it over a blank config.
    """

    def over_blank(*overrides: str) -> Any:
        config = compose("blank", [*overrides, _searchpath(folders)], return_hydra_config=True)
        return OmegaConf.to_container(config)

    def settings(node: Tree) -> Tree:
        own = {key: part for key, part in node.items() if key not in ("runtime", "overrides")}
        return flattened({"hydra": own | {"job": own["job"] | {"override_dirname": ""}}})

    with _own_singletons(), initialize_config_dir(str(shipped("conf")), version_base="1.3"):
        defaults = ["_self_", *({group: None} for group in CHOSEN)]
        ConfigStore.instance().store("blank", {"defaults": defaults})
        added = _chosen("+experiment", name)
        options = over_blank(added)["hydra"]["runtime"]["choices"]
        choices = {group: options[group] for group in CHOSEN if options[group]}
        values = over_blank(added, *(f"~{group}" for group in choices))
        usual = settings(over_blank()["hydra"])
    changed = {k: v for k, v in settings(values.pop("hydra")).items() if usual.get(k) != v}
    return choices, values, changed


class Resolver:
    """Resolves interpolations. `${now:...}` is one moment for a whole command."""

    def __init__(self) -> None:
        self._cached = OmegaConf.create()

    def resolved(self, tree: Tree, origin: Any = None) -> Any:
        """The tree with its interpolations resolved.

        `origin`, from `composed`, serves `${hydra:...}`.
        """
        setup_globals()
        config = OmegaConf.create(tree, flags={"allow_objects": True})  # from `hl.scheme`
        OmegaConf.copy_cache(self._cached, config)
        with _own_singletons():
            HydraConfig.instance().cfg = origin
            found = OmegaConf.to_container(config, resolve=True)
        OmegaConf.copy_cache(config, self._cached)
        return found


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
    doubtful = interpolations(tree, NAMES)
    if doubtful:
        with suppress(OmegaConfBaseException):
            return keeping(literal)
    return keeping(literal | doubtful)
