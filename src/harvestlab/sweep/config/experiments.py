"""Hydra's habits: `+experiment=NAME`, and what stands in for Hydra's own keys and options."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra.errors import MissingConfigException

from harvestlab.errors import InputError
from harvestlab.sweep.config import hydra_calls
from harvestlab.sweep.config.overrides import Override
from harvestlab.sweep.config.schema import EXPERIMENT
from harvestlab.sweep.config.trees import Tree

PARAMS = "hydra.sweeper.params."
# By the start of a key, with dots for slashes. The first that fits counts.
EQUIVALENTS = {
    "hydra.launcher": "Ray runs the jobs: set ray.num_cpus, or ray.address for a cluster",
    "hydra.sweeper": "-m runs a grid, and task=tune runs Optuna, with tune.trials and interval()",
    "hydra.run": "results go to the workspace: set out",
    "hydra.sweep": "results go to the workspace: set out",
    "hydra.searchpath": "add --config-dir FOLDER",
    "hydra.mode": "add -m",
    "hydra": "Hydra only composes here, so its own keys have no effect; --help all lists ours",
}


class Experiment(NamedTuple):
    """A file's setup, as if it had been typed."""

    overrides: Sequence[Override] = ()
    is_multirun: bool = False


def refuse_hydras_own(key: str) -> None:
    dotted = key.replace("/", ".") + "."
    for start, equivalent in EQUIVALENTS.items():
        if dotted.startswith(f"{start}."):
            raise InputError(f"{key} is not used: {equivalent}")


def _leaves(tree: Tree, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A setting's own parts stay together, since their names may have dots."""
    for name, value in tree.items():
        if isinstance(value, dict) and value and not prefix:
            yield from _leaves(value, f"{name}.")
        else:
            yield f"{prefix}{name}", value


def read_experiment(
    name: str, folders: Sequence[Path], parse: Callable[[str], Override]
) -> Experiment:
    try:
        choices, values, hydras_own = hydra_calls.experiment(name, folders)
    except MissingConfigException as error:  # such as a launcher's, which is a plug-in
        refuse_hydras_own(str(error.missing_cfg_file).rpartition("/")[0])
        raise
    if EXPERIMENT in values:  # without a package, Hydra puts its keys under the group's name
        raise InputError("its first line should be # @package _global_")
    overrides = [Override(group, [option]) for group, option in choices.items()]
    overrides += [Override(key, [value], "++") for key, value in _leaves(values)]
    is_multirun = str(hydras_own.pop("hydra.mode", "")).endswith("MULTIRUN")
    for key, value in hydras_own.items():
        if not key.startswith(PARAMS):
            refuse_hydras_own(key)
        overrides.append(parse(f"{key.removeprefix(PARAMS)}={value}"))
    return Experiment(list({own.key: own for own in overrides}.values()), is_multirun)
