"""Opens the MLflow store: the workspace's own SQLite file, or the server that the user names."""

import itertools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import unquote, urlsplit

import yaml

from harvestlab import local
from harvestlab.errors import InputError
from harvestlab.folders import shipped
from harvestlab.hashing import digest
from harvestlab.sweep.store.databases import exclusive, require_driver, sqlite_url
from harvestlab.sweep.store.workspace import Workspace
from harvestlab.sweep.tracking import own_file
from harvestlab.sweep.tracking.backend import ROLE, Client, Experiment

# About half a minute of retries, against MLflow's minutes. A user's own values stand.
RETRIES = "MLFLOW_HTTP_REQUEST_MAX_RETRIES"
TIMEOUT = "MLFLOW_HTTP_REQUEST_TIMEOUT"
PATIENCE = {RETRIES: "5", TIMEOUT: "30", "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1"}
REBUILD = (
    "If mlflow.db is damaged, or is from another version of MLflow, move it away: the next command "
    "rebuilds it from the store"
)
Backend = Client | own_file.OwnFile
TUNING = "tuning"  # the experiment that holds the studies
IGNORED = (
    "MLFLOW_TRACKING_URI is set, but runs go to the workspace. To send them there, add "
    "'tracking.uri=${oc.env:MLFLOW_TRACKING_URI}'"
)


def experiment_name(sweep: str | None) -> str:
    return "harvestlab" if sweep is None else f"sweep: {sweep}"


def _names(role: str) -> Iterator[str]:
    yield role
    yield from (f"{role} ({count})" for count in itertools.count(2))


def _tags(experiment: str) -> dict[str, str]:
    """Seeded from mlruns_template."""
    template = shipped("mlruns_template")
    about = yaml.safe_load((template / "experiments.yaml").read_bytes())[experiment.split(":")[0]]
    return {
        ROLE: experiment,
        "mlflow.note.content": f"{about}\n\n{(template / 'metrics.md').read_text('utf-8')}",
        "mlflow.experimentKind": "custom_model_development",
    }


class MlflowStore:
    def __init__(self, workspace: Workspace, uri: str | None) -> None:
        self.database = workspace.root / "mlflow.db"
        self.artifacts = (workspace.root / "mlartifacts").resolve().as_uri()
        self.is_local, self.uri = uri is None, uri or sqlite_url(self.database)
        self.variables = {
            **local.MLFLOW,
            **{name: value for name, value in PATIENCE.items() if name not in os.environ},
            "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
            "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
        }
        self.hint = IGNORED if self.is_local and os.environ.get("MLFLOW_TRACKING_URI") else None
        if self.uri.startswith("databricks"):
            raise InputError(
                "tracking.uri=databricks is not supported, since its experiments need paths in a "
                "Databricks workspace: use the URL of an MLflow server or of a database"
            )
        if not re.match(r"(https?|sqlite|postgresql|mysql|mssql)(\+\w+)?://.", self.uri):
            raise InputError("tracking.uri should be the URL of an MLflow server or of a database")
        require_driver(uri, "tracking.uri")
        self.is_server = self.uri.startswith("http")
        if self.is_server:
            self._take_credentials()
        self._backend: Backend | None = None
        self._experiments: dict[str, Experiment] = {}  # by role, for one piece of work

    def _take_credentials(self) -> None:
        """MLflow repeats its URL in messages and artifact locations, so that must hold none."""
        scheme, _, rest = self.uri.partition("://")
        credentials, _, address = rest.rpartition("@")
        self.uri = f"{scheme}://{address}".rstrip("/")
        try:
            valid = bool(urlsplit(self.uri).hostname) and urlsplit(self.uri).port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError("tracking.uri has no valid host and port")
        if credentials:
            user, _, password = credentials.partition(":")
            login = {"MLFLOW_TRACKING_USERNAME": user, "MLFLOW_TRACKING_PASSWORD": password}
            self.variables |= {name: unquote(text) for name, text in login.items()}
            self.variables[local.DRIVERS_OWN] = " ".join(login)

    @property
    def is_absent(self) -> bool:
        """Whether opening it would make a blank one."""
        return self.is_local and not self.database.exists()

    def _open(self) -> Backend:
        if self.is_local and own_file.prepare(self.database, self.artifacts):
            return own_file.OwnFile(self.database)
        if self.is_server:
            self._knock()
        return Client(self.uri)

    @contextmanager
    def opened(self) -> Iterator[Backend]:
        """Open the store for one piece of work. Hold the workspace's MLflow lock."""
        with local.environment(self.variables), exclusive(self.uri, "mlflow"):
            if self._backend is None or self.is_absent:
                self._backend = self._open()
            self._experiments = {}  # someone may have deleted one since
            with self._backend.transaction():
                yield self._backend

    def _knock(self) -> None:
        """Raise at once if no server listens, which spares the retries unless the user set them."""
        import requests

        if RETRIES in self.variables:
            with suppress(requests.exceptions.SSLError):  # MLflow has its own settings for that
                requests.get(f"{self.uri}/health", timeout=float(os.environ[TIMEOUT]))

    def works(self) -> bool:
        """Whether the store still works after a fault, which was then only one run's."""
        if self._backend is None:
            return False
        try:
            with self.opened() as backend:
                if self.is_server:
                    self._knock()
                backend.experiments(only_ours=True)
        except Exception:
            return False
        return True

    def _has_role(self, experiment: Experiment, role: str) -> bool:
        """One without our tag, as formats 1 to 4 made them, is known by its name or its folder."""
        if ROLE in experiment.tags:
            return experiment.tags[ROLE] == role
        names = list(itertools.islice(_names(role), 10))
        folders = tuple(f"/mlartifacts/{digest(name)[:8]}" for name in names)
        return experiment.name in names or experiment.location.endswith(folders)

    def find(self, backend: Backend, role: str) -> Experiment | None:
        """The active experiment that began with this name, whatever it is called now."""
        for only_ours in (True, False):
            for experiment in backend.experiments(only_ours):
                if experiment.is_active and self._has_role(experiment, role):
                    return experiment
        return None

    def _create(self, backend: Backend, role: str) -> None:
        """A deleted experiment stays so, and keeps its name and its folder."""
        others = backend.experiments(only_ours=False)
        names = {other.name for other in others}
        folders = {other.location for other in others}
        name = next(name for name in _names(role) if name not in names)
        places = (f"{self.artifacts}/{digest(name)[:8]}" for name in _names(role))
        location = next(place for place in places if place not in folders)
        backend.create_experiment(name, None if self.is_server else location, _tags(role))

    def experiment(self, backend: Backend, role: str) -> Experiment:
        """Like `find`, except that it makes one if there is none."""
        if role not in self._experiments:
            found = self.find(backend, role)
            if found is None:
                self._create(backend, role)
                found = self.find(backend, role)
            if found is None:
                raise OSError(f"the experiment {role} was made, but cannot be found")
            if ROLE not in found.tags:
                backend.tag_experiment(found, ROLE, role)
            self._experiments[role] = found
        return self._experiments[role]
