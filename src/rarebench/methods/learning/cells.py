"""Cells of the state space: a grid that is as fine as the points allow."""

import numpy as np

from rarebench.engine.learned_score import COORDINATES, SCORE, LearnedScore

FEW_COORDINATES = 3
DIVISIONS = (2, 3, 4, 6, 8, 10, 13, 17, 22, 28, 36, 48, 64)
LARGEST_GRID = 200_000


def follows_height(process: LearnedScore) -> bool:
    """Whether the coordinates are too many for a grid."""
    return process.coordinates > FEW_COORDINATES


def axes_of(process: LearnedScore, inputs: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """A row for each coordinate, or else for the score and the height; and one for any mode."""
    first_flag = COORDINATES + process.coordinates
    axes = list(inputs.T[COORDINATES:first_flag])
    if follows_height(process):
        axes = [inputs[:, SCORE], heights]
    return np.array([*axes, inputs[:, first_flag:].argmax(axis=1)] if process.flags else axes)


def cells_of(axes: np.ndarray, most: int) -> np.ndarray:
    """Each point's cell, numbered from 0, on the finest grid that has at most so many in use."""
    places = np.ascontiguousarray(axes) - axes.min(axis=1, keepdims=True)
    widths = places.max(axis=1)
    places = places[widths > 0] / (widths[widths > 0, None] * (1 + 1e-9))
    codes, in_use = np.zeros(places.shape[1], int), np.ones(1, bool)
    sure = [count for count in DIVISIONS if count ** len(places) <= most][-1:]
    for count in sure + [c for c in DIVISIONS if most < c ** len(places) <= LARGEST_GRID]:
        finer = (count ** np.arange(len(places)) @ np.floor(places * count)).astype(int)
        if np.count_nonzero(used := np.bincount(finer) > 0) > most:
            break
        codes, in_use = finer, used
    return np.cumsum(in_use)[codes] - 1
