"""The built wheel, installed read-only, in an empty folder, with a small /dev/shm."""

import subprocess
import sys
import sysconfig
import venv

from running import ROOT, SMALL, Process, in_namespace, rows


def test_the_wheel_runs_anywhere(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    home, empty = tmp_path / "env", tmp_path / "empty"
    venv.create(home)
    install = [sys.executable, "-m", "pip", "--python", home / "bin" / "python", "install"]
    subprocess.run(
        [*install, "--no-deps", *tmp_path.glob("*.whl")], check=True, capture_output=True
    )
    # Its dependencies are ours. A path in a .pth file does not bring in the editable checkout.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    empty.mkdir()

    read_only = f"mount --bind {home} {home} && mount -o remount,ro,bind {home}"
    before = in_namespace(f"{read_only} && mount -t tmpfs -o size=8m none /dev/shm")
    command = [*before, home / "bin" / "harvestlab", "seeds=2"]
    main = ["-m", "scheme=rca_rl,td3", "nmcr=0.1,0.5", *SMALL]
    assert "harvestlab task=ui" in Process([*command, *main], cwd=empty).wait().ok().out
    assert [row["status"] for row in rows(empty / "results")] == ["done"] * 4
    sweep = ["sweep=paper_generic_rl", "scheme=rca_rl", *SMALL]
    assert "Published" in Process([*command, *sweep], cwd=empty).wait().ok().out
    export = ["task=export", "scheme=rca_rl", "nmcr=0.1", *SMALL]
    assert "Exported" in Process([*command, *export], cwd=empty).wait().ok().out
    m0, _ = rows(empty / "results", "export.csv")
    assert abs(float(m0["loss_pct"]) - float(m0["python_loss_pct"])) < 0.1
