"""Cells of the state space: a grid that is as fine as the points allow."""

import numpy as np

from rarebench.engine.learned_score import COORDINATES, SCORE, LearnedScore

FEW_COORDINATES = 3
DIVISIONS = (48, 36, 28, 22, 17, 13, 10, 8, 6, 4, 3, 2)


def axes_of(process: LearnedScore, inputs: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The coordinates, or the score and the learned height if they are many; and then any mode."""
    first_flag = COORDINATES + process.coordinates
    axes = inputs[:, COORDINATES:first_flag]
    if process.coordinates > FEW_COORDINATES:
        axes = np.c_[inputs[:, SCORE], heights]
    return np.c_[axes, inputs[:, first_flag:].argmax(axis=1)] if process.flags else axes


def cells_of(axes: np.ndarray, most: int) -> np.ndarray:
    """Each point's cell, numbered from 0, on the finest grid that has at most so many in use."""
    low, width = axes.min(axis=0), np.ptp(axes, axis=0)
    places = (axes - low) / np.where(width > 0, width * (1 + 1e-9), 1)
    for divisions in DIVISIONS:
        codes = (places * divisions).astype(int) @ divisions ** np.arange(axes.shape[1])
        if len(names := np.unique(codes)) <= most:
            break
    return np.searchsorted(names, codes)
