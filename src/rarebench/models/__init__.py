"""The catalogue: functions that return models with exact answers."""

from rarebench.models.catalogue import brownian_bridge, gaussian_walk

__all__ = ["brownian_bridge", "gaussian_walk"]
