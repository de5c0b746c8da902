"""Builds a scenario's reward, channel, arrivals or traffic, which may be a user's code."""

import functools
import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harvestlab.hashing import digest
from harvestlab.model.own_parts import as_part
from harvestlab.model.rewards import Function
from harvestlab.model.scenario import Scenario
from harvestlab.redaction import masked
from harvestlab.sweep.config.schema import typed
from harvestlab.sweep.own_code.inputs import current_digest, named_files, watching
from harvestlab.sweep.own_code.targets import Target

# By a user's code and target. A file may be read only once in a process, but counts ever after.
_files_read: dict[tuple[str, str], dict[str, str | None]] = {}


def _is_the_reward_itself(maker: Any, settings: dict[str, Any]) -> bool:
    """Whether `maker` is the reward, and not a class or a function that returns the reward."""
    if inspect.isclass(maker):
        return False
    try:
        (signature := inspect.signature(maker)).bind(**settings)
    except (TypeError, ValueError):  # it still wants the gain and the energy
        return True
    return any(p.kind is p.VAR_POSITIONAL for p in signature.parameters.values())  # a wrapper


def _built_traffic(target: Target) -> Any:
    """Any traffic may be given a `size`, whether or not its own constructor knows of one."""
    settings = dict(target.settings)
    try:
        inspect.signature(target.maker("traffic")).bind_partial(size=1)
        size = None
    except (TypeError, ValueError):
        size = settings.pop("size", None)
    traffic = replace(target, settings=settings).build("traffic")
    part = as_part("traffic", traffic)
    if size is not None:
        object.__setattr__(traffic, "size", size)  # a dataclass may be frozen
    return part


def _built(target: Target, group: str) -> Any:
    if group == "traffic":
        return _built_traffic(target)
    if group != "reward":
        return as_part(group, target.build(group))
    settings = {k: v for k, v in target.settings.items() if k not in ("unit", "_partial_")}
    bind = _is_the_reward_itself(target.maker(group), settings)
    reward = as_part(group, replace(target, settings=settings).build(group, bind=bind))
    unit = target.settings.get("unit")
    if unit:
        return Function(function=getattr(reward, "function", reward), given_unit=str(unit))
    return reward


def _rebuilt(target: Target, group: str, source: str) -> Any:
    return _built(target, group).made_by(functools.partial(_rebuilt, target, group, source), source)


class UsersPart(NamedTuple):
    part: Any
    code: str  # a hash of its code, and of the files and variables that it names or reads
    files: dict[str, str]  # the digests of those that it read


def _built_and_watched(target: Target, group: str) -> UsersPart:
    assert target.user_code is not None
    hashed = [module.path for module in target.user_code.modules.values()]
    hashed += [str(Path(path).absolute()) for path in named_files(target.settings)]
    at_import = _files_read.setdefault((target.user_code.digest, ""), {})
    with watching(at_import, hashed, ()):
        target.module(group)
    in_use = _files_read.setdefault((target.user_code.digest, target.path), {})
    with watching(in_use, hashed, target.settings):
        part = _built(target, group)
        if group == "reward":  # each may read a file only when it is first asked
            part(1.0, np.array([0.0, 1e-3]))
        elif group == "traffic":
            part.table  # noqa: B018
        else:
            typed(Scenario, {group: part})
    read = [path for path, found in (at_import | in_use).items() if found]
    files = {path: str(current_digest(path)) for path in read}
    return UsersPart(part, digest(target.user_digest(), sorted(files.values())), files)


def users_part(target: Target, group: str) -> UsersPart:
    if target.user_code:
        part, code, files = _built_and_watched(target, group)
    else:  # a distribution of SciPy's
        part = _built(target, group)
        code = ""
        files = {}
    source = digest(target.path, masked(target.settings), code, target.surroundings.libraries)
    recipe = functools.partial(_rebuilt, target, group, source)
    return UsersPart(part.made_by(recipe, source), code[:8], files)
