"""The few things that the tracker asks of MLflow, and how its client does them."""

import logging
import tempfile
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

KEY = "harvestlab.key"  # the tag by which a run is found
Metric = tuple[str, float, int]  # name, value, step


class Experiment(NamedTuple):
    id: str
    is_active: bool


class Run(NamedTuple):
    id: str
    is_active: bool
    status: str
    start_time: int
    params: Collection[str]  # the names only
    tags: Collection[str]


def write_all(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _run_of(run: Any) -> Run:
    info = run.info
    is_active = run.info.lifecycle_stage == "active"
    return Run(info.run_id, is_active, info.status, info.start_time, run.data.params, run.data.tags)


def import_mlflow() -> Any:
    import mlflow

    logging.getLogger("mlflow").setLevel(logging.CRITICAL)  # we report its failures
    return mlflow


class Client:
    """`OwnFile` has the same methods."""

    def __init__(self, uri: str) -> None:
        self._client = import_mlflow().MlflowClient(uri)

    def transaction(self) -> AbstractContextManager[None]:
        """Every other method is called inside it."""
        return nullcontext()

    def experiment(self, name: str) -> Experiment | None:
        found = self._client.get_experiment_by_name(name)
        if found is None:
            return None
        return Experiment(found.experiment_id, found.lifecycle_stage == "active")

    def create_experiment(self, name: str, location: str | None, tags: Mapping[str, str]) -> str:
        from mlflow.exceptions import MlflowException

        try:
            return str(self._client.create_experiment(name, location, dict(tags)))
        except MlflowException:
            found = self.experiment(name)
            if found is None:
                raise
            return found.id  # someone else on the server was quicker

    def tag_experiment(self, experiment: str, name: str, value: str) -> None:
        self._client.set_experiment_tag(experiment, name, value)

    def runs(self, experiment: str, key: str) -> list[Run]:
        """Deleted ones too."""
        from mlflow.entities import ViewType

        found = self._client.search_runs([experiment], f"tags.`{KEY}` = '{key}'", ViewType.ALL)
        return list(map(_run_of, found))

    def create_run(self, experiment: str, key: str, name: str) -> Run:
        return _run_of(self._client.create_run(experiment, tags={KEY: key}, run_name=name))

    def log(
        self,
        run: Run,
        metrics: Sequence[Metric] = (),
        params: Mapping[str, str] = {},
        tags: Mapping[str, str] = {},
    ) -> None:
        """Metrics get the run's start as their time, so sending one again does not double it."""
        from mlflow import entities

        self._client.log_batch(
            run.id,
            [entities.Metric(name, value, run.start_time, step) for name, value, step in metrics],
            [entities.Param(name, text) for name, text in params.items()],
            [entities.RunTag(name, text) for name, text in tags.items()],
        )

    def delete_tag(self, run: Run, name: str) -> None:
        self._client.delete_tag(run.id, name)

    def attach(self, run: Run, files: Mapping[str, bytes]) -> None:
        """The files are named by their paths inside the run's artifacts."""
        with tempfile.TemporaryDirectory() as folder:
            write_all(Path(folder), files)
            self._client.log_artifacts(run.id, folder)

    def finish(self, run: Run, status: str) -> None:
        self._client.set_terminated(run.id, status)
