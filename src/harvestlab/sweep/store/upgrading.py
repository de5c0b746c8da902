"""Brings what formats 1 to 4 stored up to today's, in memory: a workspace may be read-only.

Only policies wait until they are loaded, since converting them needs their scheme: see
`older_policies`.
"""

import math
import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from harvestlab.hashing import digest
from harvestlab.names import PREFIX
from harvestlab.redaction import masked_word, secrets_in, without_secrets
from harvestlab.simulation.runs import Entry
from harvestlab.sweep.config.schema import PAPERS_WORLD, USUAL_SIZING
from harvestlab.sweep.store.files import read_json

FIGURE_MARKS = {
    "csv": b"panel,scheme,series,x,y,low,high",
    "tex": rb"{\fontsize{8}{9.6}\selectfont\begin{tabular}",
    "pdf": b"Matplotlib",
    "png": b"Matplotlib",
}
OTHER_MARKS = {
    "export.csv": b"scheme,target,",
    "board.csv": b"fault,readings_per_day,",
    "pack.zip": b"workspace.json",
}


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _of_reports(root: Path, names: Iterable[str]) -> Iterator[str]:
    """The last report's files were listed after they were written. Most also have a copy."""
    shown = root / "commands" / "shown.json"
    listed = (read_json(shown) or {}).get("files", [])
    for name in names:
        content = _content(root / name)
        if not content:
            continue
        is_listed = name in listed and (root / name).stat().st_mtime <= shown.stat().st_mtime
        if is_listed or any(_content(own / name) == content for own in root.glob("commands/*/")):
            yield name


def written_files(
    root: Path, report_files: Iterable[str], digest: Callable[[bytes], str]
) -> list[str]:
    """The files that we wrote at the top of a workspace, by their names in it.

    Only the export's were listed with a `digest`. The rest are known by copies, dates or content.
    """
    figures = (read_json(root / "commands" / "drawn.json") or {}).get("figures", {})
    marks = {
        f"paper/{name}.{suffix}": mark for name in figures for suffix, mark in FIGURE_MARKS.items()
    }
    exported = (read_json(root / "export" / ".written.json") or {}).get("digests", [])
    return [
        *_of_reports(root, report_files),
        *(name for name, mark in (marks | OTHER_MARKS).items() if mark in _content(root / name)),
        *(f"export/{p.name}" for p in root.glob("export/*") if digest(_content(p)) in exported),
    ]


WRONG_CEILING = (
    "the results are from an earlier release, whose ceiling had a free starting charge and whose "
    "time blocks could be too short: run the command again to correct them"
)
WRONG_REFERENCE = (
    "the results are from an earlier release, which could get the reference of your own model "
    "wrong: run the command again"
)


def upgraded_entry(entry: Entry) -> Entry:
    facts, arrays = entry
    if "window_ends" in arrays:
        facts["window_ends"] = arrays["window_ends"].tolist()
    if "bracket" in facts:
        facts.setdefault("swing", math.nan)
    return entry


def upgraded_study(study: dict[str, Any]) -> dict[str, Any]:
    figures = {"loss_pct": "objective", "merit": "is_node", "cost": "has_traffic"}
    figure = next((name for name, key in figures.items() if study.get(key)), "throughput")
    return {"figure": figure, **study}


def _upgrade_job(job: dict[str, Any], number: int, release: str | None) -> None:
    params = job["params"]
    targets = {"reward": "harvestlab.Shannon", "traffic": "harvestlab.Saturated", **job["targets"]}
    # The first release named its classes by their import paths.
    job["targets"] = {g: re.sub(r"^harvestlab\..*\.", PREFIX, path) for g, path in targets.items()}
    may_correlate = job["targets"]["channel"] in ("harvestlab.Rayleigh", "harvestlab.Rician")
    for key, value in (USUAL_SIZING | PAPERS_WORLD).items():
        if may_correlate or key != "channel.correlation":
            params.setdefault(key, value)
    if job["targets"]["protocol"] != "harvestlab.Episodes":  # it emptied the battery at each gap
        params.setdefault("protocol.keep_charge", False)
    job["code"] = job.get("code") or digest(release, job["user_code"])
    job["log"] = job["trace"] and params.get("arrival.path")
    if job.get("duty"):
        job["judged_by"] = {"_target_": "harvestlab.ServiceTarget", **job["duty"]}
    elif params["traffic"] != "saturated":
        job["judged_by"] = {"_target_": "harvestlab.Cost"}
    caveats = job.setdefault("caveats", [])
    if number < 3 and job["trace"]:
        caveats.append(WRONG_CEILING)
    if number < 4 and any(key.endswith("._code_") for key in params):
        caveats.append(WRONG_REFERENCE)


def upgraded_command(command: dict[str, Any], number: int) -> dict[str, Any]:
    """These formats also kept secrets in the command line, and in messages."""
    versions = command["versions"]
    secrets = secrets_in([job["params"] for job in command["jobs"]])
    words = (masked_word(word, secrets) for word in shlex.split(command["line"]))
    for job in command["jobs"]:
        _upgrade_job(job, number, versions.get("commit") or versions.get("harvestlab"))
    studies = list(map(upgraded_study, command["studies"]))
    trials = (trial for study in studies for trial in study["trials"])
    for told in (*command["jobs"], *studies, *trials):
        for key in filter(told.get, ("error", "message")):
            told[key] = without_secrets(told[key], secrets)
    return command | {"line": shlex.join(words), "studies": studies}
