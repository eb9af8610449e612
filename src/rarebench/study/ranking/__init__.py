"""Ranks the methods on each model by their work."""

from rarebench.study.ranking.figures import figure
from rarebench.study.ranking.ranks import rank
from rarebench.study.ranking.tables import listing, matrix

__all__ = ["figure", "listing", "matrix", "rank"]
