"""Where paths start: a point, a point with random entries, or a cloud of points to draw from."""

from typing import Any

import numpy as np

from rarebench import checks

Start = tuple[Any, ...] | np.ndarray


def checked_start(start: Any) -> Start:
    """A tuple of floats and laws, or a private (n, d) array."""
    if not isinstance(start, tuple | list) and np.ndim(start) == 0:
        raise TypeError(
            f"start must have one entry per coordinate, such as (0.0,); it is {start!r}"
        )
    entries = np.asarray(start) if hasattr(start, "__array__") else start
    if len(entries) == 0:
        raise ValueError("start is empty; give one entry per coordinate, such as (0.0,)")
    if np.ndim(entries[0]) > 0:
        return _checked_cloud(entries)
    return tuple(
        entry if hasattr(entry, "rvs") else checks.number(f"start[{i}]", entry)
        for i, entry in enumerate(entries)
    )


def _checked_cloud(points: Any) -> np.ndarray:
    try:
        cloud = np.array(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"start must be an (n, d) array of numbers: {error}") from None
    if cloud.ndim != 2 or cloud.size == 0:
        raise ValueError(f"start must be an (n, d) array of points; its shape is {cloud.shape}")
    if not np.isfinite(cloud).all():
        row = np.flatnonzero(~np.isfinite(cloud).all(axis=1))[0]
        raise ValueError(f"start must be finite, but row {row} is {cloud[row]}")
    cloud.setflags(write=False)
    return cloud


def draw_start(start: Start, n: int, rng: np.random.Generator) -> np.ndarray:
    if isinstance(start, np.ndarray):
        return start[rng.integers(len(start), size=n)]
    points = np.empty((n, len(start)))
    for i, entry in enumerate(start):
        try:
            draws = entry if isinstance(entry, float) else entry.rvs(size=n, random_state=rng)
        except TypeError as error:
            raise TypeError(
                f"start[{i}] must be a frozen law, such as scipy.stats.gamma(2): {error}"
            ) from None
        if np.shape(draws) not in ((), (n,)) or not np.isfinite(draws).all():
            raise ValueError(
                f"the law in start[{i}] must give one finite number per draw; "
                "for correlated coordinates, give start as an (n, d) array of points"
            )
        points[:, i] = draws
    return points
