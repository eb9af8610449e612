"""Machine code on disk, so that a second process starts warm.

An entry is named by a hash of everything that decides its content, so none is ever updated, and
processes that write one at once write the same code. An entry that is damaged, or that another
user could have written, counts as missing. So does any fault of the disk: a cache is a convenience.
"""

import hashlib
import os
import re
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

# Entries lie in 16 drawers, so that making room in one means listing only a sixteenth of them.
DRAWER_BYTES = 16 * 2**20
LEAST_BYTES = 2**16  # what a small entry counts for, which bounds the number of files too
_ENTRY = re.compile(r"[0-9a-f]{64}(\.\w+)?")  # with an ending while it is being written


def folder() -> Path:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    try:
        return Path(home, "rarebench", "code").expanduser()
    except RuntimeError as error:
        raise FileNotFoundError("the user has no home folder") from error


def start() -> bool:
    """Makes the folder. False if it has been used before, or cannot be."""
    try:
        folder().mkdir(0o700, parents=True)
    except OSError:
        return False
    return True


def key_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def digest(package: Path) -> str:
    """Of all the source in a folder."""
    hashed = hashlib.sha256()
    for source in sorted(package.rglob("[!.]*.py")):
        hashed.update(source.read_bytes())
    return hashed.hexdigest()


def fetch(key: str) -> bytes | None:
    try:
        with (path := folder() / key[0] / key).open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            seal, code = file.read(32), file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # the longest unused go first
    return code if seal == _seal(key, code) else None


def keep(key: str, code: bytes) -> None:
    with suppress(OSError):
        drawer = folder() / key[0]
        for place in (drawer.parent, drawer):
            place.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_private(place.stat()):
                return
        handle, draft = tempfile.mkstemp(prefix=f"{key}.", dir=drawer)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(key, code) + code)
            Path(draft).replace(drawer / key)
        finally:
            Path(draft).unlink(missing_ok=True)
        _make_room(drawer)


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _is_private(status: os.stat_result) -> bool:
    if os.name != "posix":  # elsewhere a home folder is guarded by other means
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _make_room(drawer: Path) -> None:
    entries = []
    for path in drawer.iterdir():
        if _ENTRY.fullmatch(path.name):
            with suppress(FileNotFoundError):  # another process is making room too
                status = path.stat()
                entries.append((status.st_mtime_ns, max(status.st_size, LEAST_BYTES), path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > DRAWER_BYTES:
            path.unlink(missing_ok=True)
