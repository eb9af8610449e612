"""Evaluations on disk. A run is determined by its seed, so to resume it is to run it again."""

import json
import math
import os
import sqlite3
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rarebench import checks
from rarebench.blackbox.identity import identity, unchanged

APPLICATION = int.from_bytes(b"rare")
SCHEMA = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {APPLICATION};
CREATE TABLE IF NOT EXISTS calls (x BLOB PRIMARY KEY, score REAL);
CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value TEXT);
COMMIT;
"""


class Store:
    """An SQLite file of one score's values, by the bytes of the point. NaN marks a failed call."""

    def __init__(self, path: Any, score: Any, trusted: bool) -> None:
        self._path, self._score, self._trusted = _checked(path), score, trusted
        self._lock = threading.Lock()
        self._database: sqlite3.Connection | None = None
        self._unrecorded: dict[str, str] | None = None

    def seed(self, given: Any) -> int:
        """The seed that was given, else the one that the last run had, else a new one."""
        with self._open() as database:
            seed = checks.seed(_noted(database, "seed") if given is None else given)
            _note(database, "seed", seed)
        return seed

    def get(self, points: list[bytes]) -> dict[bytes, float]:
        with self._open() as database:
            query = "SELECT x, score FROM calls WHERE x = ?"
            rows = [row for point in points for row in database.execute(query, (point,))]
        return {point: math.nan if score is None else score for point, score in rows}

    def put(self, points: list[bytes], scores: Any) -> None:
        with self._open() as database:
            if self._unrecorded is not None:
                _note(database, "score", unchanged(self._unrecorded, identity(self._score)))
                self._unrecorded = None
            rows = zip(points, map(float, scores), strict=True)
            database.executemany("INSERT OR REPLACE INTO calls VALUES (?, ?)", rows)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with self._lock, _explained(self._path):
            if self._database is None:
                database = _connect(self._path)
                weakref.finalize(self, database.close)
                self._check_owner(_noted(database, "score"))
                self._database = database
            with self._database:
                yield self._database

    def _check_owner(self, recorded: dict[str, str] | None) -> None:
        current = identity(self._score)
        if recorded is None or self._trusted:
            self._unrecorded = current
        elif changed := sorted(n for n, digest in recorded.items() if current.get(n) != digest):
            raise ValueError(
                f"the store {self._path} holds the values of another score (what differs: "
                f"{', '.join(changed[:3])}). Name another file; or, if the stored values are "
                "still right, pass trust_store=True"
            )


def _checked(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"store must be the path of a file, not {path!r}")
    path = Path(path).absolute()
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"store must name a file in a folder that exists, not {path}")
    return path


def _connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=60, check_same_thread=False)
    try:
        marks = "SELECT application_id, (SELECT count(*) FROM sqlite_master)"
        owner, tables = database.execute(f"{marks} FROM pragma_application_id").fetchone()
        if tables and owner != APPLICATION:
            raise sqlite3.DatabaseError("it is another program's database")
        # A commit then survives the death of this process, and does not wait for the disk.
        database.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {SCHEMA}")
    except sqlite3.Error:
        database.close()
        raise
    return database


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise ValueError(f"cannot use {path} as a store: {error}") from None


def _noted(database: sqlite3.Connection, name: str) -> Any:
    row = database.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
    return row and json.loads(row[0])


def _note(database: sqlite3.Connection, name: str, value: Any) -> None:
    database.execute("INSERT OR REPLACE INTO notes VALUES (?, ?)", (name, json.dumps(value)))
