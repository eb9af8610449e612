"""How much memory this process can still take."""

from contextlib import suppress
from pathlib import Path
from weakref import WeakKeyDictionary

import psutil

from rarebench.models.kinds import Model

# The size of a simulator's frozen state, as its process has found it.
STATE_BYTES: WeakKeyDictionary[Model, int] = WeakKeyDictionary()


def free_bytes() -> int:
    """The machine's free memory, or less under a container's, a job's or the shell's limit."""
    process = psutil.Process()
    used, free = process.memory_info(), psutil.virtual_memory().available
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, limit - used.vms)
    for file in _control_group_limits():
        with suppress(OSError, ValueError):  # no such file, or "max"
            free = min(free, int(file.read_text()) - used.rss)
    return free


def _control_group_limits() -> list[Path]:
    root = Path("/sys/fs/cgroup")
    files = [root / "memory" / "memory.limit_in_bytes"]
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2].lstrip("/"))
        files += [root / folder / "memory.max" for folder in (group, *group.parents)]
    return files


def of_particles(n: int, model: Model) -> int:
    """The most that a method holds at once: particles, their copies, weights and indices."""
    frozen = 400 + 3 * STATE_BYTES[model] if model in STATE_BYTES else 0
    return n * (160 + 24 * model.dimension + frozen)


def require(size: float, what: str, remedy: str) -> int:
    """How many times `size` bytes fit, which must be at least once."""
    free = free_bytes()
    if size > free:
        raise ValueError(
            f"{what} would need about {size / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB "
            f"is free; {remedy}"
        )
    return int(free // size)
