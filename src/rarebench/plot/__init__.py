"""Figures of results. Each is a matplotlib Figure: it shows in a notebook, and has `savefig`."""

from rarebench.plot.entrances import entrances
from rarebench.plot.plan import plan_view
from rarebench.plot.static import failures, tail
from rarebench.plot.trajectories import trajectories

__all__ = ["entrances", "failures", "plan_view", "tail", "trajectories"]
