"""The groups of modes that share their paths."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from rarebench import checks
from rarebench.engine.forcing import Forced


def groups_of(process: Forced, groups: Any, together: bool) -> np.ndarray:
    """The group of each mode, numbered from 0."""
    if not together:
        return np.arange(process.model._modes)
    return _by_rarity(process) if groups is None else _given(groups, process.model._modes)


def _given(groups: Any, modes: int) -> np.ndarray:
    def is_list(value: Any) -> bool:
        return isinstance(value, Sequence | np.ndarray | set) and not isinstance(value, str)

    if not is_list(groups) or not all(map(is_list, groups)):
        raise TypeError(
            f"groups must be a list of lists of modes, as [[0], [1, 2]], not {groups!r}"
        )
    group_of = np.full(modes, -1)
    for i, group in enumerate(groups):
        for entry in group:
            if (mode := checks.whole(f"a mode in groups[{i}]", entry, least=0)) >= modes:
                raise ValueError(
                    f"groups names the mode {mode}, but the modes are 0 to {modes - 1}"
                )
            if group_of[mode] >= 0:
                raise ValueError(f"groups names the mode {mode} twice")
            group_of[mode] = i
    if (group_of < 0).any():
        raise ValueError(f"groups leaves out the mode {group_of.argmin()}: name every mode once")
    return np.unique(group_of, return_inverse=True)[1]


def _by_rarity(process: Forced) -> np.ndarray:
    """Modes that are equally many switches from the start, and as likely to within a factor of ten.

    A mode whose rarity is not known beforehand, since rates vary, has a group of its own.
    """
    switches, law = process.dynamics.switches, process.model._start_law
    with np.errstate(divide="ignore"):
        lengths = scipy.sparse.csgraph.csgraph_from_dense(
            -np.log10(switches.taken), null_value=math.inf
        )
        decades = (scipy.sparse.csgraph.shortest_path(lengths) - np.log10(law)[:, None]).min(axis=0)
    distances = switches.distances

    group_of, count, first = np.zeros(len(law), int), 0, None
    for mode in np.lexsort((decades, distances)):
        if (
            first is None
            or distances[mode] != distances[first]
            or decades[mode] >= decades[first] + 1
        ):
            count, first = count + 1, mode
        group_of[mode] = count - 1
    return group_of
