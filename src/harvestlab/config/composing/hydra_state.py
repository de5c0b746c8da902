"""Our calls of Hydra, which keeps its state in singletons that a user's own app may be using."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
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

from harvestlab.config.composing.trees import Tree
from harvestlab.folders import shipped


@contextmanager
def _own_singletons() -> Iterator[None]:
    instances, store = Singleton._instances, ConfigStore.instance()
    kinds: tuple[type, ...] = (GlobalHydra, HydraConfig, JobRuntime, VersionBase)
    theirs, schemas = {k: instances.pop(k) for k in kinds if k in instances}, store.repo
    store.repo = {k: v for k, v in schemas.items() if k == "hydra" or k.startswith("_dummy")}
    try:
        yield
    finally:
        for kind in kinds:
            instances.pop(kind, None)
        instances.update(theirs)
        store.repo = schemas


def composed(options: Mapping[str, str], folders: Sequence[Path]) -> DictConfig:
    """conf/config.yaml with these options of its groups, and Hydra's own node."""
    values: dict[str, Any] = {**options, "hydra.searchpath": [f"file://{f}" for f in folders]}
    overrides = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
    with _own_singletons(), initialize_config_dir(str(shipped("conf")), version_base="1.3"):
        return compose("config", overrides, return_hydra_config=True)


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
