"""The static model: a black box with random inputs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.models.kinds import Model

ON_ERROR = ("raise", "failed", "safe")


def _absent(value: Any) -> Any:
    return field(default=value, init=False, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Static(Model):
    """The event score(X) >= threshold, where X has one frozen SciPy law per entry of `inputs`.

    `score` takes a 1-D array, or an (n, d) array if `vectorized`; or it is a `Program`.
    `correlation` is the d × d matrix of a Gaussian copula. A point whose score is NaN, or cannot be
    computed, is an error, unless `on_error` counts it as "failed" or as "safe".
    """

    inputs: Sequence[Any]
    vectorized: bool = False
    correlation: Any = None
    on_error: str = "raise"
    _space: "Space" = field(init=False, repr=False)
    # It has no time, and so none of the arguments of a path.
    start: None = _absent(None)
    horizon: None = _absent(None)
    stop: None = _absent(None)
    payoff: None = _absent(None)
    monitor: str = _absent("static")
    max_steps: int = _absent(0)

    def __post_init__(self) -> None:
        if isinstance(self.inputs, str | Mapping) or not hasattr(self.inputs, "__iter__"):
            raise TypeError(
                f"inputs must be a list of laws, such as [scipy.stats.norm()], not {self.inputs!r}"
            )
        self._set(inputs=tuple(self.inputs), threshold=checks.number("threshold", self.threshold))
        if not self.inputs:
            raise ValueError("inputs is empty; give one law per input")
        check_score("score", self.score, self.vectorized)
        checks.one_of("on_error", self.on_error, ON_ERROR)
        self._check_exact()
        self._set(_space=Space(self.inputs, self.correlation))

    @property
    def dimension(self) -> int:
        return len(self.inputs)


def check_score(name: str, score: Any, vectorized: Any) -> None:
    from rarebench.blackbox.program import Program

    if isinstance(score, str | list):
        raise TypeError(f"{name} must be a function of x; for a command, write Program({score!r})")
    checks.function(name, score, "x")
    if not isinstance(vectorized, bool | np.bool_):
        raise TypeError(f"vectorized must be True or False, not {vectorized!r}")
    if vectorized and isinstance(score, Program):
        raise ValueError("a Program takes one point a call: leave vectorized out")


class Space:
    """Maps rows of independent standard normals, which the methods work on, to the user's units."""

    def __init__(self, inputs: Sequence[Any], correlation: Any) -> None:
        from rarebench.models.laws import Marginal  # imports scipy.stats, which is slow

        self._marginals = [Marginal(f"inputs[{i}]", law) for i, law in enumerate(inputs)]
        self._root = None if correlation is None else _root(correlation, len(inputs))
        self._loc = _one_or_each([marginal.loc for marginal in self._marginals])
        self._scale = _one_or_each([marginal.scale for marginal in self._marginals])
        self._families = defaultdict(list)
        for i, marginal in enumerate(self._marginals):
            self._families[marginal.family].append(i)
        self.is_discrete = all(marginal.is_discrete for marginal in self._marginals)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        if self._root is not None:
            # Not by BLAS, whose last digit depends on the batch, since stores look up exact points.
            z = np.einsum("nj,ij->ni", z, self._root)
        if len(self._families) == 1:
            x = self._marginals[0].standard(z) * self._scale
        else:
            x = np.empty_like(z)
            for columns in self._families.values():
                x[:, columns] = self._marginals[columns[0]].standard(z[:, columns])
            x *= self._scale
        x += self._loc
        if np.isnan(x).any():
            row, i = np.argwhere(np.isnan(x))[0]
            raise ValueError(f"SciPy cannot invert the law of inputs[{i}] at {z[row, i]:.3g} sigma")
        return x


def _one_or_each(values: list[float]) -> float | np.ndarray:
    """NumPy applies one number to short rows five times as fast as a row of them."""
    return values[0] if len(set(values)) == 1 else np.array(values)


def _root(correlation: Any, dimension: int) -> np.ndarray:
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"correlation must be a matrix of numbers, not {correlation!r}") from None
    if matrix.shape != (dimension, dimension):
        raise ValueError(
            f"correlation must be {dimension} × {dimension}, with a row per input; "
            f"its shape is {matrix.shape}"
        )
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise ValueError("correlation must be finite and symmetric, with ones on its diagonal")
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            "correlation must be positive definite, but its least eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}"
        ) from None
