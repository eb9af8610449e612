"""The theory of a sum of standard normals."""

import math

from scipy.special import log_ndtr

from rarebench.models.kinds import Chain


def log_probability(model: Chain) -> float:
    assert model.horizon is not None
    return log_ndtr(-model.threshold / math.sqrt(model.horizon))
