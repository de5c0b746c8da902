"""Ray on a machine that has an outside address: a private network namespace, with no route out."""

import re
import shutil
import socket
import subprocess
import sys

import pytest

from harvestlab import local
from running import Process, own_scheme, start

pytestmark = pytest.mark.usefixtures("few_figures")

OWN_ADDRESS = "192.0.2.7"  # reserved for documentation
IMPORTS_RAY = """
    import os
    import ray

    assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"
    assert not ray._private.ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV

    class Mine:
        def act(self, obs):
            return obs.battery
"""


@pytest.fixture
def isolated(tmp_path, monkeypatch):
    """A prefix that runs a command there, and notes each address that it binds or calls."""
    (tmp_path / "hosts").write_text(f"127.0.0.1 localhost\n{OWN_ADDRESS} {socket.gethostname()}\n")
    setup = (
        f"ip link set lo up && ip address add {OWN_ADDRESS}/32 dev lo"
        f" && mount --bind {tmp_path / 'hosts'} /etc/hosts"
    )
    namespace = ["unshare", "-rmn", "sh", "-c", f'{setup} && exec "$@"', "sh"]
    if not shutil.which("strace") or subprocess.run([*namespace, "true"], check=False).returncode:
        pytest.skip("this needs strace, ip and network namespaces")
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    strace = ["strace", "-f", "-qq", "--seccomp-bpf", "-e", "trace=bind,connect,sendto,sendmsg"]
    return [*namespace, *strace, "-o", tmp_path / "calls"]


def addresses(folder):
    return set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', (folder / "calls").read_text()))


def test_a_scheme_that_imports_ray_stays_on_loopback(tmp_path, isolated):
    start(*own_scheme(tmp_path, IMPORTS_RAY), "ray.num_cpus=1", before=isolated).wait().ok()
    assert set() < addresses(tmp_path) <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_a_ray_that_was_imported_earlier_is_not_started(tmp_path, isolated):
    code = "import ray, sys; from harvestlab.cli.main import main; sys.exit(main())"
    words = [*isolated, sys.executable, "-c", code, "ray.num_cpus=1", f"out={tmp_path / 'out'}"]
    ended = Process(words).wait()
    assert ended.code == 1
    assert "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0" in ended.err
    assert addresses(tmp_path) <= {"127.0.0.1", "::1"}


def test_one_process_can_start_ray_twice(tmp_path, isolated, monkeypatch):
    monkeypatch.delenv("RAY_AUTH_TOKEN", raising=False)
    code = "import sys; from harvestlab.cli.main import main"
    code += "; sys.exit(main() or main([*sys.argv[1:], 'seed=1']))"
    keys = ["scheme=greedy", "seeds=1", "ray.num_cpus=1", f"out={tmp_path / 'out'}"]
    Process([*isolated, sys.executable, "-c", code, *keys]).wait().ok()


@pytest.mark.parametrize(
    ("address", "is_held"),
    [(None, True), ("127.0.0.1:1", True), ("ray://[::1]:1", True), (f"{OWN_ADDRESS}:1", False)],
)
def test_only_a_cluster_elsewhere_lifts_the_hold(address, is_held):
    assert (local.LOOPBACK_ONLY.items() <= local.switches(address).items()) == is_held
