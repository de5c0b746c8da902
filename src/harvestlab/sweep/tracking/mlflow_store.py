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
from harvestlab.sweep.tracking.backend import Client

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


def _tags(experiment: str) -> dict[str, str]:
    """Seeded from mlruns_template."""
    template = shipped("mlruns_template")
    about = yaml.safe_load((template / "experiments.yaml").read_bytes())[experiment.split(":")[0]]
    return {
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
        self._experiments: dict[str, str] = {}  # their ids, for one piece of work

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
            self.variables["MLFLOW_TRACKING_USERNAME"] = unquote(user)
            self.variables["MLFLOW_TRACKING_PASSWORD"] = unquote(password)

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
                backend.experiment(experiment_name(None))
        except Exception:
            return False
        return True

    def experiment(self, backend: Backend, name: str) -> str:
        """The experiment's id. A deleted one stays so and keeps its name: "NAME (2)" follows it."""
        for count in itertools.count(1):
            if name in self._experiments:
                break
            title = name if count == 1 else f"{name} ({count})"
            found = backend.experiment(title)
            if found is None:
                location = None if self.is_server else f"{self.artifacts}/{digest(title)[:8]}"
                self._experiments[name] = backend.create_experiment(title, location, _tags(name))
            elif found.is_active:
                self._experiments[name] = found.id
        return self._experiments[name]
