"""The exact answer beside an estimate. A theory can take seconds, so its answer is kept on disk."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from rarebench.engine.compiler import cache
from rarebench.models.catalogue import CATALOGUE
from rarebench.models.kinds import Model

_SOURCES = cache.digest(Path(__file__).parents[1])


def log_exact(model: Model, name: str, parameters: Mapping[str, Any]) -> float | None:
    """For the model that the command line gave by this name and these parameters."""
    if name not in CATALOGUE:  # a user's file may give another model each time
        return _computed(model)
    key = cache.key_of(name, parameters, _SOURCES, np.__version__, scipy.__version__)
    if stored := cache.fetch(key):
        return json.loads(stored)
    answer = _computed(model)
    cache.keep(key, json.dumps(answer).encode())
    return answer


def _computed(model: Model) -> float | None:
    from rarebench import theory

    try:
        return theory.log_probability(model)
    except ValueError:
        return None
