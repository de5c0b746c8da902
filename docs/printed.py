"""Runs the README's and the manual's own commands, for the output and pictures that they show."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from playwright.sync_api import sync_playwright

from tables import DOCS, put

TUTORIAL = DOCS / "tutorial.md"
MAIN = ["-m", "scheme=rca_rl,td3", "nmcr=0.1,0.5"]
# The tutorial's commands, but for the viewer, each with the picture that the page shows of it.
STEPS = {
    "compare": "figures/policy",
    "tune": None,
    "world": None,
    "figure": "paper/wake",
    "pack": None,
}
PRINTED = ("compare", "tune", "world")


def write_files(folder):
    """Those that the tutorial tells its reader to save."""
    saved = r"(?s)`(mine/[\w/.]+)`[^`]*?:\n\n```\w+\n(.*?)```"
    for name, text in re.findall(saved, TUTORIAL.read_text("utf-8")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")


def commands():
    page = TUTORIAL.read_text("utf-8").replace("\\\n", "")
    lines = re.findall(r"(?m)^python run\.py (?!task=ui)(.*)", page)
    return dict(zip(STEPS, map(shlex.split, lines), strict=True))


def as_shown(output, folder):
    """Sentences are folded as a terminal would, and paths start at the reader's folder."""
    lines = output.replace(f"{folder}/", "").strip("\n").splitlines()
    folded = (
        line.rstrip() if re.search("  |─", line) else textwrap.fill(line, 100) for line in lines
    )
    return "```text\n" + "\n".join(folded) + "\n```\n"


def _printed(words, folder):
    run = [sys.executable, DOCS.parent / "run.py", *words]
    return as_shown(subprocess.check_output(run, cwd=folder, text=True), folder)


def _photograph(page, picture):
    flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        tab = browser.new_page(viewport={"width": 1280, "height": 660})
        tab.goto(page.as_uri())
        tab.screenshot(path=picture)


def main_command():
    with tempfile.TemporaryDirectory() as folder:
        put("main_command", _printed(MAIN, folder))
        _photograph(Path(folder, "results", "report.html"), DOCS / "report.png")


def deadline():
    page = (DOCS / "traffic.md").read_text("utf-8")
    (line,) = re.findall(r"(?m)^python run\.py --config-dir docs/example (.*)", page)
    with tempfile.TemporaryDirectory() as folder:
        _printed(["--config-dir", DOCS / "example", *shlex.split(line)], folder)
        shutil.copy(Path(folder, "results", "figures", "policy.png"), DOCS / "deadline.png")


def tutorial():
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name))
        for step, words in commands().items():
            output = _printed(words, folder)
            if step in PRINTED:
                put(f"tutorial_{step}", output)
            if figure := STEPS.get(step):
                drawn = folder / "results" / f"{figure}.png"
                shutil.copy(drawn, DOCS / f"tutorial_{step}.png")
