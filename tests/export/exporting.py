"""Exports a job in this process, without a report."""

import shutil
import subprocess

import pytest

from harvestlab.extensions.export import checking
from harvestlab.extensions.export.sources import CFiles
from harvestlab.extensions.export.subject import Subject
from harvestlab.sweep.config.schema import ExportConfig
from planning import computed

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]


def needs(*programs):
    missing = [name for name in programs if not shutil.which(name)]
    return pytest.mark.skipif(bool(missing), reason=f"{missing} is not installed")


def exported(folder, keys, start="trained", folders=()):
    """The arguments of `check`. The files are in `folder` too."""
    findings = computed(folder / "out", keys, folders=folders)
    config = ExportConfig(bytes=1024, start=start)
    subject = Subject(findings.workspace, findings.command.jobs[0], config, folders)
    files = CFiles(subject, keys).code()
    for name, text in files.items():
        (folder / name).write_text(text)
    return subject, files, findings.results[0]


def shell(folder, *command):
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout + ended.stderr


def check(subject, files, result):
    return checking.check(subject, lambda: files, result)
