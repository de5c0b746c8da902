"""The few things that the tracker asks of MLflow, and how its client does them."""

import logging
import tempfile
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

KEY = "harvestlab.key"  # the tag by which a run is found
COMMAND = "harvestlab.command"  # a run's tag: the last command that computed or reused it
ROLE = "harvestlab.experiment"  # the tag by which an experiment is found: its first name
Point = tuple[str, float, int, int]  # a metric's name, value, time and step


class Experiment(NamedTuple):
    id: str
    name: str
    is_active: bool
    location: str
    tags: Mapping[str, str]


class Run(NamedTuple):
    id: str
    is_active: bool
    status: str
    start_time: int  # in milliseconds, like all of MLflow's times
    location: str
    params: Collection[str]  # the names only
    tags: Mapping[str, str]


def now() -> int:
    return time.time_ns() // 10**6


def write_all(folder: Path, files: Mapping[str, bytes]) -> None:
    paths = {folder / name: content for name, content in files.items()}
    for parent in {path.parent for path in paths}:
        parent.mkdir(parents=True, exist_ok=True)
    for path, content in paths.items():
        path.write_bytes(content)


def _run_of(run: Any) -> Run:
    info = run.info
    is_active = info.lifecycle_stage == "active"
    about = info.status, info.start_time, info.artifact_uri
    return Run(info.run_id, is_active, *about, run.data.params, run.data.tags)


def _all_pages(search: Callable[..., Any], **query: Any) -> Iterator[Any]:
    page = search(**query)
    yield from page
    while page.token:
        page = search(**query, page_token=page.token)
        yield from page


def import_mlflow() -> Any:
    import mlflow

    logging.getLogger("mlflow").setLevel(logging.CRITICAL)  # we report its failures
    return mlflow


class Client:
    """`OwnFile` has the same methods. Searches also find what is deleted."""

    def __init__(self, uri: str) -> None:
        mlflow = import_mlflow()
        self._client = mlflow.MlflowClient(uri)
        self._entities = mlflow.entities

    def transaction(self) -> AbstractContextManager[None]:
        """Every other method is called inside it."""
        return nullcontext()

    def experiments(self, only_ours: bool) -> list[Experiment]:
        """Oldest first."""
        found = _all_pages(
            self._client.search_experiments,
            view_type=self._entities.ViewType.ALL,
            filter_string=f"tags.`{ROLE}` != ''" if only_ours else None,
            order_by=["creation_time ASC"],
        )
        return [
            Experiment(
                e.experiment_id, e.name, e.lifecycle_stage == "active", e.artifact_location, e.tags
            )
            for e in found
        ]

    def create_experiment(self, name: str, location: str | None, tags: Mapping[str, str]) -> None:
        from mlflow.exceptions import MlflowException

        try:
            self._client.create_experiment(name, location, dict(tags))
        except MlflowException:
            if self._client.get_experiment_by_name(name) is None:  # else another was quicker
                raise

    def tag_experiment(self, experiment: Experiment, name: str, value: str) -> None:
        self._client.set_experiment_tag(experiment.id, name, value)

    def runs(self, experiment: Experiment, tag: str, value: str) -> list[Run]:
        """Newest first."""
        found = _all_pages(
            self._client.search_runs,
            experiment_ids=[experiment.id],
            filter_string=f"tags.`{tag}` = '{value}'",
            run_view_type=self._entities.ViewType.ALL,
        )
        return list(map(_run_of, found))

    def create_run(self, experiment: Experiment, key: str, name: str, start_time: int) -> Run:
        return _run_of(self._client.create_run(experiment.id, start_time, {KEY: key}, name))

    def log(
        self, run: Run, points: Sequence[Point], params: Mapping[str, str], tags: Mapping[str, str]
    ) -> None:
        self._client.log_batch(
            run.id,
            [self._entities.Metric(*point) for point in points],
            [self._entities.Param(*param) for param in params.items()],
            [self._entities.RunTag(*tag) for tag in tags.items()],
        )

    def delete_tag(self, run: Run, name: str) -> None:
        self._client.delete_tag(run.id, name)

    def attach(self, run: Run, files: Mapping[str, bytes]) -> None:
        """The files are named by their paths inside the run's artifacts."""
        with tempfile.TemporaryDirectory() as folder:
            write_all(Path(folder), files)
            self._client.log_artifacts(run.id, folder)

    def detach(self, run: Run, is_outdated: Callable[[str], Any]) -> None:
        """Delete some of the files at the top of a run's artifacts, or one folder down."""
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        files = get_artifact_repository(run.location, self._client.tracking_uri)
        for top in files.list_artifacts():
            for file in files.list_artifacts(top.path) if top.is_dir else [top]:
                if is_outdated(file.path):
                    files.delete_artifacts(file.path)

    def set_status(self, run: Run, status: str, end_time: int) -> None:
        if status == "RUNNING":
            self._client.update_run(run.id, status)
        else:
            self._client.set_terminated(run.id, status, end_time)
