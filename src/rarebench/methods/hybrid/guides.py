"""What a path is worth. Paths are selected in proportion to their weight times that."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rarebench.engine.forcing import Atoms
from rarebench.engine.weights import log_sum

LEARNED_SHARE = 0.7
SHALLOW = 4.0  # a group whose weight is under e^SHALLOW floors gets less than its share


class Cloud(NamedTuple):
    """The atoms of an ensemble. Each of `members` lists those of a group, the highest first."""

    atoms: Atoms
    heights: np.ndarray
    log_weights: np.ndarray
    members: dict[int, np.ndarray]
    by_hazard: "Cloud | None" = None  # the same atoms, ranked by their rates of rare switches


def members_of(groups: np.ndarray, heights: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(-heights)
    order = order[np.argsort(groups[order].astype(np.uint16), kind="stable")]
    edges = itertools.pairwise([0, *np.cumsum(np.bincount(groups))])
    return {group: order[a:b] for group, (a, b) in enumerate(edges) if b > a}


def log_tails(cloud: Cloud, log_floor: float) -> np.ndarray:
    """The weight of an atom's group at its height or above, plus the floor."""
    tails = np.empty(len(cloud.heights))
    for members in cloud.members.values():
        depths = -cloud.heights[members]
        sums = np.logaddexp.accumulate(np.r_[log_floor, cloud.log_weights[members]])
        tails[members] = sums[np.searchsorted(depths, depths, side="right")]
    return tails


def tail_guide(cloud: Cloud, log_floor: float) -> np.ndarray:
    """Gives each group as many paths, and within it each factor of rarity, down to the floor."""
    guide = -log_tails(cloud, log_floor)
    for members in cloud.members.values():
        depth = np.logaddexp(0, log_sum(cloud.log_weights[members]) - log_floor)
        effort = log_sum(cloud.log_weights[members] + guide[members])
        guide[members] += math.log(min(depth / SHALLOW, 1) + 1e-300) - effort
    return np.logaddexp(guide, tail_guide(cloud.by_hazard, log_floor)) if cloud.by_hazard else guide


def mixed(cloud: Cloud, safe: np.ndarray, learned: np.ndarray) -> np.ndarray:
    """Each guide makes its own part of the selection, so one that errs does little harm."""
    safe = safe - log_sum(cloud.log_weights + safe)
    if (whole := log_sum(cloud.log_weights + learned)) == -math.inf:
        return safe
    return np.logaddexp(safe, learned - whole + math.log(LEARNED_SHARE / (1 - LEARNED_SHARE)))
