"""Maps a standard normal z to a SciPy law: x = F⁻¹(Φ(z)), without rounding Φ(z) to 1."""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special, stats

from rarebench.models.discrete import discrete_map
from rarebench.models.tails import FAR, FARTHEST, Tail

Map = Callable[[np.ndarray], np.ndarray]

# For speed alone: SciPy's general inverse would be most of a run's time.
CLOSED_FORMS: dict[type, Callable[..., np.ndarray]] = {
    type(stats.norm): lambda z: z,
    type(stats.lognorm): lambda z, s: np.exp(s * z),
    type(stats.uniform): special.ndtr,
    type(stats.expon): lambda z: -special.log_ndtr(-z),
    type(stats.weibull_min): lambda z, c: (-special.log_ndtr(-z)) ** (1 / c),
    type(stats.gumbel_r): lambda z: -np.log(-special.log_ndtr(np.minimum(z, FARTHEST))),
}


class Marginal:
    """One input: x = loc + scale · standard(z). Inputs with equal `family` share `standard`."""

    def __init__(self, name: str, law: Any) -> None:
        if isinstance(law, stats.rv_continuous | stats.rv_discrete) and not law.numargs:
            law = law()
        self.loc, self.scale = 0.0, 1.0
        self.family: Any = id(law)
        self._shapes: list[Any] = []
        self._kind = type(dist := getattr(law, "dist", None))
        if isinstance(dist, stats.rv_continuous | stats.rv_discrete):
            names = [*(dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            given = dict(zip(names, law.args, strict=False)) | law.kwds
            _check(name, law.support())
            self.loc, self.scale = float(given.get("loc", 0)), float(given.get("scale", 1))
            self._shapes = [given[shape] for shape in names[:-2]]
            self.is_discrete = isinstance(dist, stats.rv_discrete)
            self._law = law if self._kind in CLOSED_FORMS else dist(*self._shapes)
            if self._kind is type(getattr(stats, dist.name, None)):
                self.family = (dist.name, *(tuple(np.ravel(shape)) for shape in self._shapes))
        elif hasattr(law, "iccdf") and not isinstance(law, type):
            _check(name, law.support())
            self.is_discrete = any("Discrete" in kind.__name__ for kind in type(law).__mro__)
            self._law = _with_classic_names(law)
        else:
            raise TypeError(
                f"{name} must be a frozen SciPy law of one variable, such as scipy.stats.gamma(2), "
                f"not {law!r}. For dependent inputs, give each its own law, and a correlation"
            )

    @cached_property
    def standard(self) -> Map:
        if self._kind in CLOSED_FORMS:
            return lambda z: CLOSED_FORMS[self._kind](z, *self._shapes)
        return discrete_map(self._law) if self.is_discrete else _continuous(self._law)


def _check(name: str, support: tuple[Any, Any]) -> None:
    if np.ndim(support[0]) or np.ndim(support[1]):
        raise ValueError(f"{name} has arrays as parameters; give one law per input")
    if np.isnan(support).any():
        raise ValueError(f"{name} has parameters that its law does not allow, such as a scale of 0")


def _with_classic_names(law: Any) -> SimpleNamespace:
    shared = {name: getattr(law, name, None) for name in ("cdf", "logpdf", "logpmf", "support")}
    return SimpleNamespace(ppf=law.icdf, isf=law.iccdf, sf=law.ccdf, dist=None, **shared)


def _continuous(law: Any) -> Map:
    tails = {-1: Tail(law, -1), 1: Tail(law, 1)}

    def standard(z: np.ndarray) -> np.ndarray:
        x = np.empty_like(z)
        for side, tail in tails.items():
            depth = np.minimum(side * z, FARTHEST)
            for part, inverse in (
                ((depth >= 0) & (depth <= FAR), tail.near),
                (depth > FAR, tail.far),
            ):
                if part.any():
                    x[part] = inverse(depth[part])
        return x

    return standard
