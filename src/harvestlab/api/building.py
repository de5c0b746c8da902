"""Builds from Python what the command line names."""

import os
from pathlib import Path
from typing import Any

from harvestlab.config.building.targets import Target
from harvestlab.config.composing.catalogue import Catalogue
from harvestlab.config.composing.compose import Composer
from harvestlab.config.schema import typed
from harvestlab.model.arrivals import Measured


def scheme(name: str, *, config_dir: str | Path | None = None, **settings: Any) -> Any:
    """The scheme that `scheme=name` selects, with some settings changed."""
    catalogue = Catalogue([config_dir] if config_dir else [])
    catalogue.find("scheme", name)
    (job,) = Composer([f"scheme={name}"], False, catalogue).jobs()
    return Target.of("scheme", job.scheme_with(settings), catalogue.code_roots()).build()


def read_trace(path: Any, **options: Any) -> Measured:
    """Arrivals for a `Scenario`: from a path, a pandas Series or DataFrame, or an array.

    Options are the keys of `arrival=trace`.
    """
    from harvestlab.traces.reader import Trace

    if isinstance(path, str | os.PathLike):
        trace = typed(Trace, {"path": os.fspath(path), **options}, "arrival.").read()
    else:
        trace = typed(Trace, options, "arrival.").read_from(path)
    return trace.model_copy(update={"is_split_chosen": "train_fraction" in options})
