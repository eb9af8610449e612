"""Writes result files whole or not at all, with their provenance."""

import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import xarray as xr
from llvmlite.binding import get_host_cpu_name

import rarebench
from rarebench.study.fingerprints import NUMERICAL_LIBRARIES

FORMAT_VERSION = 1
RUN_DIMENSIONS = {"cell", "replicate", "run"}


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` once the block has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    # A method's records, such as its levels, are mostly padding.
    records = [name for name in dataset.data_vars if set(dataset[name].dims) - RUN_DIMENSIONS]
    encoding = {name: {"zlib": True} for name in records if dataset[name].dtype.kind == "f"}
    with atomic(path) as partial:
        dataset.drop_encoding().to_netcdf(partial, engine="netcdf4", encoding=encoding)


def provenance() -> dict[str, str | int]:
    """What made the runs."""
    return {
        "format_version": FORMAT_VERSION,
        "version": rarebench.__version__,
        "cpu": f"{platform.machine()} {get_host_cpu_name()}",
        "python": platform.python_version(),
        "libraries": ", ".join(f"{name} {version(name)}" for name in NUMERICAL_LIBRARIES),
    }
