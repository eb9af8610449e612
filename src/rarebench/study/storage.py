"""Writes result files whole or not at all, with their provenance, and opens them again.

The workflow imports this in every process that it starts, so heavy imports wait.
"""

import hashlib
import json
import os
import platform
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rarebench
from rarebench.study.document import StudyError

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
RUN_DIMENSIONS = {"cell", "replicate", "run"}
NUMERICAL_LIBRARIES = ("llvmlite", "numba", "numpy", "scipy")
PARTIAL = ".*.partial"
COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1}


@contextmanager
def scratch(path: Path) -> Iterator[Path]:
    """A hidden path beside `path`, which no other process has, and which is removed afterwards."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
    finally:
        partial.unlink(missing_ok=True)


def publish(partial: Path, path: Path) -> None:
    with partial.open("rb+") as file:
        os.fsync(file.fileno())
    partial.replace(path)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` once the block has succeeded."""
    with scratch(path) as partial:
        yield partial
        publish(partial, path)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]


def write_json(content: Any, path: Path) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(content))


def read_json(path: Path) -> Any:
    """None if the file is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def write_netcdf(dataset: "xr.Dataset", path: Path) -> None:
    with atomic(path) as partial:
        dump(dataset, partial)


def dump(dataset: "xr.Dataset", path: Path) -> None:
    # A method's records, such as its levels, are mostly padding.
    records = [name for name in dataset.data_vars if set(dataset[name].dims) - RUN_DIMENSIONS]
    encoding = {name: COMPRESSION for name in records if dataset[name].dtype.kind == "f"}
    with writing(path):
        dataset.drop_encoding().to_netcdf(path, engine="netcdf4", encoding=encoding)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """NetCDF reports a full disk as an "HDF error", or as a denied permission."""
    try:
        yield
    except (RuntimeError, PermissionError) as error:
        problem = f"cannot write in {path.parent}; is the disk or the quota full? ({error})"
        raise OSError(problem) from error


def open_result(path: Path) -> "xr.Dataset":
    """Any result file of this or an earlier release, read lazily."""
    import xarray as xr

    dataset = xr.open_dataset(path, engine="netcdf4")
    if (found := dataset.attrs.get("format_version", 0)) > FORMAT_VERSION:
        dataset.close()
        raise StudyError(f"{path} has format {found}, which needs a later rarebench")
    return dataset


def provenance() -> dict[str, str | int]:
    """What made the runs."""
    from llvmlite.binding import get_host_cpu_name

    return {
        "format_version": FORMAT_VERSION,
        "version": rarebench.__version__,
        "cpu": f"{platform.machine()} {get_host_cpu_name()}",
        "python": platform.python_version(),
        "libraries": ", ".join(f"{name} {version(name)}" for name in NUMERICAL_LIBRARIES),
    }
