"""The workspace's own mlflow.db, written to directly.

MLflow's client takes seconds to import and a tenth of a second for a run, which is longer than
most jobs. So where the tables are exactly the ones named here, this writes the rows that the
client would; a test compares the two. MLflow itself still makes the schema.
"""

import sqlite3
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from harvestlab.folders import cache_root
from harvestlab.sweep.store.databases import create_if_absent, require_writable
from harvestlab.sweep.store.files import WorkspaceError, write_file
from harvestlab.sweep.tracking.backend import KEY, Experiment, Metric, Run, import_mlflow, write_all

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


def _now() -> int:
    return time.time_ns() // 10**6


class OwnFile:
    def __init__(self, database: Path) -> None:
        self._database = database

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with closing(_connected(self._database)) as self._connection, self._connection:
            yield

    def _column(self, query: str, *values: Any) -> list[Any]:
        return [row[0] for row in self._connection.execute(query, values)]

    def _insert(self, table: str, **row: Any) -> int | None:
        marks = ", ".join("?" for _ in row)
        query = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})"
        return self._connection.execute(query, list(row.values())).lastrowid

    def experiment(self, name: str) -> Experiment | None:
        query = """SELECT experiment_id, lifecycle_stage FROM experiments
            WHERE name = ? AND workspace = 'default'"""
        found = self._connection.execute(query, (name,)).fetchone()
        return Experiment(str(found[0]), found[1] == "active") if found else None

    def create_experiment(self, name: str, location: str | None, tags: Mapping[str, str]) -> str:
        times = dict.fromkeys(("creation_time", "last_update_time"), _now())
        row = self._insert(
            "experiments", name=name, artifact_location=location, lifecycle_stage="active", **times
        )
        for tag, value in tags.items():
            self.tag_experiment(str(row), tag, value)
        return str(row)

    def tag_experiment(self, experiment: str, name: str, value: str) -> None:
        query = "INSERT OR REPLACE INTO experiment_tags VALUES (?, ?, ?)"
        self._connection.execute(query, (name, value, experiment))

    def runs(self, experiment: str, key: str) -> list[Run]:
        query = f"""SELECT run_uuid, lifecycle_stage, status, start_time
            FROM tags CROSS JOIN runs USING (run_uuid)
            WHERE key = '{KEY}' AND value = ? AND experiment_id = ? ORDER BY start_time DESC"""
        found = []
        for run, stage, status, start in self._connection.execute(query, (key, experiment)):
            params = self._column("SELECT key FROM params WHERE run_uuid = ?", run)
            tags = self._column("SELECT key FROM tags WHERE run_uuid = ?", run)
            found.append(Run(run, stage == "active", status, start, params, tags))
        return found

    def create_run(self, experiment: str, key: str, name: str) -> Run:
        run = Run(uuid.uuid4().hex, True, "RUNNING", _now(), (), ())
        query = "SELECT artifact_location FROM experiments WHERE experiment_id = ?"
        (location,) = self._column(query, experiment)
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
            artifact_uri=f"{location}/{run.id}/artifacts",
            experiment_id=experiment,
        )
        self.log(run, tags={KEY: key, "mlflow.runName": name})
        return run

    def log(
        self,
        run: Run,
        metrics: Sequence[Metric] = (),
        params: Mapping[str, str] = {},
        tags: Mapping[str, str] = {},
    ) -> None:
        write = self._connection.executemany
        write("INSERT INTO params VALUES (?, ?, ?)", [(*p, run.id) for p in params.items()])
        write("INSERT OR REPLACE INTO tags VALUES (?, ?, ?)", [(*t, run.id) for t in tags.items()])
        # In the order of the table's index, which also puts each metric's latest value last.
        points = sorted((name, int(step), float(value)) for name, value, step in metrics)
        rows = [(name, value, run.start_time, run.id, step) for name, step, value in points]
        write("INSERT OR IGNORE INTO metrics VALUES (?, ?, ?, ?, ?, 0)", rows)
        write(
            """INSERT INTO latest_metrics (key, value, timestamp, run_uuid, step, is_nan)
            VALUES (?, ?, ?, ?, ?, 0) ON CONFLICT (key, run_uuid) DO UPDATE
            SET value = excluded.value, timestamp = excluded.timestamp, step = excluded.step
            WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)""",
            {row[0]: row for row in rows}.values(),
        )

    def delete_tag(self, run: Run, name: str) -> None:
        self._connection.execute("DELETE FROM tags WHERE run_uuid = ? AND key = ?", (run.id, name))

    def attach(self, run: Run, files: Mapping[str, bytes]) -> None:
        (location,) = self._column("SELECT artifact_uri FROM runs WHERE run_uuid = ?", run.id)
        if urlsplit(location).scheme != "file":
            raise OSError(f"{location} is no folder on this machine")
        write_all(Path(url2pathname(urlsplit(location).path)), files)

    def finish(self, run: Run, status: str) -> None:
        query = "UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?"
        self._connection.execute(query, (status, _now(), run.id))
