"""Keeps local runs local. Every start of Ray or MLflow goes through here.

Left alone, MLflow sends telemetry, and Ray listens on the machine's outside address and asks cloud
metadata addresses where it runs, unless it finds a cluster config in its home folder.

Both read some of their switches once, at import, and a user's module may import either. So a
command sets `switches` before it loads any such module.
"""

import ipaddress
import os
import secrets
import shutil
import site
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from harvestlab.folders import INSTALLED_IN, PACKAGE, cache_root

MLFLOW = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}
NO_USAGE_REPORTS = {"RAY_USAGE_STATS_ENABLED": "0"}
# Under `uv run`, workers would get an empty environment.
NO_UV = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
RAY_CLIENT = {**NO_UV, "RAY_task_oom_retries": "2"}  # by default those have no end
USERS_HOME = "HARVESTLAB_USERS_HOME"
DRIVERS_OWN = "HARVESTLAB_DRIVERS_OWN"  # names variables that a worker must not pass on
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Nothing reads a private Ray's metrics, or its record of tasks.
NO_METRICS = {"RAY_enable_metrics_collection": "0", "RAY_task_events_report_interval_ms": "0"}
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
_TOKEN = secrets.token_hex(32)  # one for the process, since Ray keeps the first that it reads
SOCKET_ROOM = 25  # Ray appends about 80 characters, and a socket's path may have 107


def host_and_port(address: str) -> tuple[str, str]:
    host, _, port = address.rpartition("://")[2].rpartition(":")
    return host.strip("[]"), port


def stays_on_loopback(ray_address: str | None) -> bool:
    if not ray_address:
        return True
    host = host_and_port(ray_address)[0]
    if not host:  # such as "auto"
        return False
    try:
        found = socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):
        return False
    return any(ipaddress.ip_address(entry[4][0]).is_loopback for entry in found)


def switches(ray_address: str | None) -> dict[str, str]:
    """The driver's environment variables. Only a cluster on other machines leaves loopback."""
    loopback = LOOPBACK_ONLY if stays_on_loopback(ray_address) else {}
    return {**MLFLOW, **NO_USAGE_REPORTS, **RAY_CLIENT, **loopback}


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """It touches only what differs, so a second thread may ask for what the first has set."""
    previous = {k: os.environ.get(k) for k, value in changes.items() if os.environ.get(k) != value}
    os.environ.update({name: changes[name] for name in previous})
    try:
        yield
    finally:
        for name, value in previous.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def ray_home() -> Iterator[dict[str, str]]:
    """A private folder, and the environment in which to start Ray's processes there."""
    short = len(os.fsencode(tempfile.gettempdir())) <= SOCKET_ROOM
    home = tempfile.mkdtemp(prefix="hl", dir=None if short or os.name == "nt" else "/tmp")
    try:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        Path(home, ".ray").mkdir(mode=0o700)  # Ray would make a token itself, but announce it
        token = Path(home, ".ray", "auth_token")
        token.touch(mode=0o600)
        token.write_text(_TOKEN)
        installed = PACKAGE.parent.name in INSTALLED_IN
        paths = ["" if installed else str(PACKAGE.parent), os.environ.get("PYTHONPATH", "")]
        yield {
            **MLFLOW,  # a user's scheme may import it
            **NO_USAGE_REPORTS,
            **LOOPBACK_ONLY,
            **NO_METRICS,
            **ONE_THREAD,
            "HOME": home,
            USERS_HOME: os.path.expanduser("~"),  # noqa: PTH111
            "RAY_TMPDIR": home,
            "RAY_prestart_worker_first_driver": "0",  # else its start waits for them without end
            # Ray starts a dashboard's process even if none is wanted. Its start is not awaited.
            "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "0",
            "SPT_NOENV": "1",  # a worker's title must not overwrite the variable that identifies it
            "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # leaves GPUs visible to scheme.device
            # These would otherwise move with HOME.
            "PYTHONUSERBASE": site.getuserbase(),
            "HARVESTLAB_CACHE_DIR": str(cache_root()),
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        }
    finally:
        shutil.rmtree(home, ignore_errors=True)
