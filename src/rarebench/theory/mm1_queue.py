"""The theory of the M/M/1 queue, whose busy cycle is a gambler's ruin."""

import math

import numpy as np

from rarebench.models.kinds import Chain
from rarebench.models.origin import parameters_of
from rarebench.theory.climbing import MOST_LEVELS
from rarebench.theory.lattice import LatticeClimb


def log_probability(model: Chain) -> float:
    if model.monitor == "steady":
        return model.threshold * math.log(parameters_of(model)["load"])
    return float(_log_chances(model, np.array(model.threshold)))


def climb(model: Chain) -> LatticeClimb:
    if model.threshold > MOST_LEVELS:
        raise ValueError(f"the threshold {model.threshold} has too many levels below it")
    log_chances = _log_chances(model, np.arange(2, model.threshold + 1))
    # A level is entered in one state, so there u = P / chance.
    return LatticeClimb(1, lambda: log_chances, lambda: -log_chances)


def _log_chances(model: Chain, lengths: np.ndarray) -> np.ndarray:
    """(r − 1) / (r^length − 1), with r = 1 / load."""
    log_r = -math.log(parameters_of(model)["load"])
    if log_r == 0:
        return -np.log(lengths)
    share = np.expm1(-abs(log_r)) / np.expm1(-abs(log_r) * lengths)
    return np.log(share) - max(log_r, 0) * (lengths - 1)
