"""The workspace's own mlflow.db, written to directly.

MLflow's client takes seconds to import and a tenth of a second for a run, which is longer than
most jobs. So where the tables are exactly the ones named here, this writes the rows that the
client would; a test compares the two. MLflow itself still makes the schema.
"""

import itertools
import json
import math
import secrets
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from importlib import metadata
from operator import itemgetter
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from harvestlab.folders import cache_root
from harvestlab.sweep.store.databases import create_if_absent, require_writable
from harvestlab.sweep.store.files import WorkspaceError, write_file
from harvestlab.sweep.tracking.backend import (
    KEY,
    ROLE,
    Experiment,
    Point,
    Run,
    import_mlflow,
    now,
    write_all,
)

TABLES = {
    "experiments": "experiment_id name artifact_location lifecycle_stage creation_time "
    "last_update_time workspace",
    "experiment_tags": "key value experiment_id",
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "tags": "key value run_uuid",
    "params": "key value run_uuid",
    "metrics": "key value timestamp run_uuid step is_nan",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
}
# MLflow has no index on a tag's value, so finding a run would read every run's key.
KEY_INDEX = f"CREATE INDEX IF NOT EXISTS harvestlab_keys ON tags (value, key) WHERE key = '{KEY}'"
ROWS_TOGETHER = 2000  # a statement may have 32,766 values
CACHE_KILOBYTES = 65536  # a transaction that outgrows it locks readers out until it ends


def _connected(database: Path) -> sqlite3.Connection:
    """A connection to an existing database. It makes no new file, which would lack the schema."""
    return sqlite3.connect(f"{database.resolve().as_uri()}?mode=rw", timeout=60, uri=True)


def _is_sound(database: Path) -> bool:
    with suppress(sqlite3.Error), closing(_connected(database)) as connection:
        has_runs = connection.execute("PRAGMA table_info(runs)").fetchall()
        return bool(has_runs) and connection.execute("PRAGMA quick_check").fetchall() == [("ok",)]
    return False


def _migrate(database: Path, artifacts: str) -> None:
    import_mlflow()
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    create_if_absent(database, lambda url: SqlAlchemyStore(url, artifacts))


def _create(database: Path, artifacts: str) -> None:
    """MLflow's migrations take seconds, so their result is cached for the next workspace."""
    try:
        blank = cache_root() / f"mlflow-{metadata.version('mlflow')}.db"
    except RuntimeError:  # there is no home folder
        return _migrate(database, artifacts)
    if _is_sound(blank):
        return write_file(database, blank.read_bytes())
    _migrate(database, artifacts)
    with suppress(WorkspaceError):
        write_file(blank, database.read_bytes())


def _relocate(connection: sqlite3.Connection, artifacts: str) -> None:
    """MLflow keeps absolute locations, which go stale when the workspace is moved or copied."""
    here = f"{artifacts}/"
    for table, column in [("experiments", "artifact_location"), ("runs", "artifact_uri")]:
        query = f"SELECT rowid, {column} FROM {table} WHERE substr({column}, 1, ?) != ?"
        for row, old in connection.execute(query, (len(here), here)).fetchall():
            _, found, inside = old.rpartition("/mlartifacts/")
            if found:
                update = f"UPDATE {table} SET {column} = ? WHERE rowid = ?"
                connection.execute(update, (here + inside, row))


def prepare(database: Path, artifacts: str) -> bool:
    """Make the file ready for use. Returns whether `OwnFile` knows its tables."""
    if not database.exists():
        _create(database, artifacts)
    require_writable(database)
    with closing(_connected(database)) as connection, connection:
        _relocate(connection, artifacts)
        is_known = all(
            [column[1] for column in connection.execute(f"PRAGMA table_info({table})")]
            == columns.split()
            for table, columns in TABLES.items()
        )
        if is_known:
            connection.execute(KEY_INDEX)
    return is_known


def _folder(run: Run) -> Path:
    location = urlsplit(run.location)
    if location.scheme != "file":
        raise OSError(f"{run.location} is no folder on this machine")
    return Path(url2pathname(location.path))


class OwnFile:
    def __init__(self, database: Path) -> None:
        self._database = database

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with closing(_connected(self._database)) as self._connection, self._connection:
            self._connection.execute(f"PRAGMA cache_size = -{CACHE_KILOBYTES}")
            yield

    def _rows(self, query: str, *values: Any) -> list[Any]:
        return self._connection.execute(query, values).fetchall()

    def _insert(self, table: str, **row: Any) -> int | None:
        marks = ", ".join("?" for _ in row)
        query = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})"
        return self._connection.execute(query, list(row.values())).lastrowid

    def _write(self, query: str, rows: Sequence[Sequence[Any]]) -> None:
        """Many rows go in one statement, since each statement has to wait for Python's lock."""
        for first in range(0, len(rows), ROWS_TOGETHER):
            some = rows[first : first + ROWS_TOGETHER]
            marks = ", ".join([f"({', '.join('?' * len(some[0]))})"] * len(some))
            self._connection.execute(query.format(marks), list(itertools.chain(*some)))

    def experiments(self, only_ours: bool) -> list[Experiment]:
        query = """SELECT experiment_id, name, lifecycle_stage = 'active', artifact_location
            FROM experiments WHERE workspace = 'default' ORDER BY experiment_id"""
        tags = "SELECT key, value FROM experiment_tags WHERE experiment_id = ?"
        found = [
            Experiment(str(number), name, is_active, location, dict(self._rows(tags, number)))
            for number, name, is_active, location in self._rows(query)
        ]
        return [experiment for experiment in found if ROLE in experiment.tags or not only_ours]

    def create_experiment(self, name: str, location: str | None, tags: Mapping[str, str]) -> None:
        times = dict.fromkeys(("creation_time", "last_update_time"), now())
        row = self._insert(
            "experiments", name=name, artifact_location=location, lifecycle_stage="active", **times
        )
        self._write("INSERT INTO experiment_tags VALUES {}", [(*tag, row) for tag in tags.items()])

    def tag_experiment(self, experiment: Experiment, name: str, value: str) -> None:
        query = "INSERT OR REPLACE INTO experiment_tags VALUES (?, ?, ?)"
        self._connection.execute(query, (name, value, experiment.id))

    def runs(self, experiment: Experiment, tag: str, value: str) -> list[Run]:
        query = f"""SELECT run_uuid, lifecycle_stage = 'active', status, start_time, artifact_uri,
                (SELECT json_group_array(key) FROM params WHERE run_uuid = runs.run_uuid),
                (SELECT json_group_object(key, value) FROM tags WHERE run_uuid = runs.run_uuid)
            FROM tags CROSS JOIN runs USING (run_uuid)
            WHERE key = '{tag}' AND value = ? AND experiment_id = ? ORDER BY start_time DESC"""
        return [
            Run(run, is_active, status, start, location, json.loads(params), json.loads(tags))
            for run, is_active, status, start, location, params, tags in self._rows(
                query, value, experiment.id
            )
        ]

    def create_run(self, experiment: Experiment, key: str, name: str, start_time: int) -> Run:
        run_id = f"{now():012x}{secrets.token_hex(10)}"  # rising ids keep the indexes compact
        location = f"{experiment.location}/{run_id}/artifacts"
        run = Run(run_id, True, "RUNNING", start_time, location, (), {})
        self._insert(
            "runs",
            run_uuid=run.id,
            name=name,
            source_type="UNKNOWN",
            source_name="",
            entry_point_name="",
            user_id="unknown",
            status=run.status,
            start_time=run.start_time,
            source_version="",
            lifecycle_stage="active",
            artifact_uri=run.location,
            experiment_id=experiment.id,
        )
        self.log(run, [], {}, {KEY: key, "mlflow.runName": name})
        return run

    def log(
        self, run: Run, points: Sequence[Point], params: Mapping[str, str], tags: Mapping[str, str]
    ) -> None:
        self._write("INSERT INTO params VALUES {}", [(*p, run.id) for p in params.items()])
        self._write("INSERT OR REPLACE INTO tags VALUES {}", [(*t, run.id) for t in tags.items()])
        # In the order of the table's index, which also puts each metric's latest value last.
        rows = [
            (name, 0.0 if math.isnan(value) else value, time, run.id, step, math.isnan(value))
            for name, value, time, step in sorted(points, key=itemgetter(0, 3))
        ]
        self._write("INSERT OR IGNORE INTO metrics VALUES {}", rows)
        self._write(
            """INSERT INTO latest_metrics (key, value, timestamp, run_uuid, step, is_nan)
            VALUES {} ON CONFLICT (key, run_uuid) DO UPDATE
            SET (value, timestamp, step, is_nan)
                = (excluded.value, excluded.timestamp, excluded.step, excluded.is_nan)
            WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)""",
            list({row[0]: row for row in rows}.values()),
        )

    def delete_tag(self, run: Run, name: str) -> None:
        self._connection.execute("DELETE FROM tags WHERE run_uuid = ? AND key = ?", (run.id, name))

    def attach(self, run: Run, files: Mapping[str, bytes]) -> None:
        write_all(_folder(run), files)

    def detach(self, run: Run, is_outdated: Callable[[str], Any]) -> None:
        folder = _folder(run)
        for path in [*folder.glob("*"), *folder.glob("*/*")]:
            if is_outdated(path.relative_to(folder).as_posix()):
                path.unlink()

    def set_status(self, run: Run, status: str, end_time: int) -> None:
        query = "UPDATE runs SET status = ?, end_time = coalesce(?, end_time) WHERE run_uuid = ?"
        self._connection.execute(query, (status, None if status == "RUNNING" else end_time, run.id))
