"""`check`: whether a method is repeatable, counts its cost, and is unbiased."""

import copy
import pickle
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rarebench import checks, theory
from rarebench.authoring import evidence
from rarebench.authoring.cases import known_models
from rarebench.authoring.report import FAILED, PASSED, SKIPPED, Finding, Report
from rarebench.engine.run import Run
from rarebench.engine.threads import Pool, Team
from rarebench.estimation import run_replicates
from rarebench.methods import check_options
from rarebench.methods.suitability import Unsuitable
from rarebench.methods.users.method import Method, find_method
from rarebench.methods.users.workshop import Workshop
from rarebench.models.kinds import Function, Model, Simulator, check_model

SIZES, MOST_RUNS, FIRST_RUNS, REPEATED = (10, 300), 4000, 500, 8


def check(
    method: str | Function,
    *,
    models: Mapping[str, Model] | None = None,
    n: int | Sequence[int] = SIZES,
    replicates: int = MOST_RUNS,
    seed: int = 1,
    **options: Any,
) -> Report:
    """Tries a method on models with exact answers, in at most `replicates` runs for each n.

    `models` maps names to models of your own, in place of the usual four. `options` go to the
    method.
    """
    return Report(tuple(findings(method, models, n, replicates, seed, options)))


def findings(
    method: str | Function,
    models: Mapping[str, Model] | None,
    n: Any,
    replicates: int,
    seed: int,
    options: Mapping[str, Any],
) -> Iterator[Finding]:
    method = find_method(method)
    check_options(method, options)
    sizes = sorted({checks.whole("n", size) for size in (n if np.ndim(n) else [n])})
    most, seed = checks.whole("replicates", replicates, least=20), checks.seed(seed)
    if not sizes:
        raise ValueError("n is empty; give at least one size")
    if models is not None and not (isinstance(models, Mapping) and models):
        raise TypeError(f'models must map names to models, as in {{"tank": tank}}, not {models!r}')
    trials = [
        Trial(name, model, _log_exact(name, model), method, options, seed)
        for name, model in (models or known_models()).items()
    ]

    for trial in trials:
        is_slow = models is None and isinstance(trial.model, Simulator)
        try:
            yield from trial.all(sizes[:1] if is_slow else sizes, most, 1 if is_slow else 2)
        except Unsuitable as refusal:
            yield Finding(
                "suits", SKIPPED, f"{trial.name}: {refusal}".partition(". Choose from")[0]
            )
        except (ValueError, TypeError) as error:
            yield Finding("runs", FAILED, f"{trial.name}: {error}")


def _log_exact(name: str, model: Model) -> float:
    check_model(model)
    try:
        log_exact = theory.log_probability(model)
    except ValueError as error:
        raise ValueError(f"cannot check on {name}: {error}") from None
    if log_exact == -np.inf:
        raise ValueError(f"cannot check on {name}: its exact answer is 0")
    return log_exact


class _Uncounted(BaseException):
    """Not an Exception, so that nothing on its way takes it for a fault of the model."""


@dataclass(frozen=True)
class Trial:
    """A method on one model."""

    name: str
    model: Model
    log_exact: float
    method: Method
    options: Mapping[str, Any]
    seed: int

    def all(self, sizes: list[int], most: int, threads: int) -> Iterator[Finding]:
        # First, since a method that keeps something from its first run shows it only then.
        yield self._finding("repeatable", self._unrepeatable(sizes[-1], threads))
        yield self._finding("cost", self._uncounted(sizes[-1]))
        for n in sizes:
            yield from self._accuracy(n, most, judges_intervals=n == sizes[-1])

    def _finding(self, test: str, fault: str | None) -> Finding:
        if fault:
            return Finding(test, FAILED, f"{self.name}: {fault}")
        return Finding(test, PASSED, self.name)

    def _runs(self, n: int, replicates: range, threads: int = 1) -> xr.Dataset:
        runs = run_replicates(
            self.model,
            self.method,
            self.options,
            n=n,
            replicates=replicates,
            seed=self.seed,
            threads=threads,
        )
        return runs[["log_estimate", "log_ci_low", "log_ci_high", "status", "cost"]]

    def _unrepeatable(self, n: int, threads: int) -> str | None:
        before, indices = _global_generators(), range(REPEATED)
        first = self._runs(n, indices)
        if _global_generators() != before:
            return "it uses the global generator of NumPy or of random; use run.rng"
        if not self._runs(n, indices).equals(first):
            return (
                "the same seed gave other numbers; keep nothing from one run to the next, and draw "
                "from run.rng alone"
            )
        if not self._runs(n, indices[3:4]).equals(first.isel(replicate=[3])):
            return "a run depends on those before it; keep nothing from one run to the next"
        if threads > 1 and not self._runs(n, indices, threads).equals(first):
            return "two threads gave other numbers than one; runs must share nothing that changes"
        return None

    def _uncounted(self, n: int) -> str | None:
        if not isinstance(self.method, str) and self._steps_by_itself(n):
            return "it steps the model outside run.advance, where cost does not count it"
        if not self._runs(n, range(REPEATED))["cost"].any():
            return "its cost is 0, since it advances no particle"
        return None

    def _steps_by_itself(self, n: int) -> bool:
        """The method sees a copy of the model whose step is a trap. The engine has the real one."""

        def trap(*_: Any) -> None:
            raise _Uncounted

        assert not isinstance(self.method, str)
        shown = copy.copy(self.model)
        shown._set(**{"step" if hasattr(shown, "step") else "diffusion": trap})
        estimator = self.method.estimator(shown, Workshop(self.model, ()), self.options)
        with Pool(1) as pool, Team(1) as team:  # the main thread stays free for Ctrl-C
            try:
                pool.submit(estimator, Run(self.seed, 0, team), n).result()
            except _Uncounted:
                return True
        return False

    def _accuracy(self, n: int, most: int, judges_intervals: bool) -> Iterator[Finding]:
        runs = self._runs(n, range(min(FIRST_RUNS, most)))
        while True:
            log_ratios, done = runs["log_estimate"].values - self.log_exact, runs.sizes["replicate"]
            verdict, detail, is_final = evidence.bias(log_ratios, n)
            if is_final or done == most:
                break
            runs = xr.concat([runs, self._runs(n, range(done, min(2 * done, most)))], "replicate")
        yield Finding("unbiased", verdict, f"{self.name}, n = {n}: {detail}")

        sound = runs.isel(replicate=runs["status"].values == "ok")
        if judges_intervals and sound.sizes["replicate"]:
            covers = (sound["log_ci_low"] <= self.log_exact) & (
                self.log_exact <= sound["log_ci_high"]
            )
            verdict, detail = evidence.coverage(covers.values)
            yield Finding("intervals", verdict, f"{self.name}, n = {n}: {detail}")


def _global_generators() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
