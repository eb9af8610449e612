"""Figures of results. Each is a matplotlib Figure: it shows in a notebook, and has `savefig`."""

from rarebench.plot.entrances import entrances
from rarebench.plot.trajectories import trajectories

__all__ = ["entrances", "trajectories"]
