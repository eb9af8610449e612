"""`Filter`: takes measurements, and gathers what follows from each in a Dataset."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from rarebench import __version__, checks
from rarebench.engine import memory
from rarebench.engine.blas import single_threaded
from rarebench.engine.run import Run
from rarebench.engine.threads import Team, available_threads
from rarebench.engine.weights import effective_size, log_mean, shares
from rarebench.filtering.belief import EFFORTS, Belief, updated
from rarebench.filtering.cloud import ISLANDS
from rarebench.filtering.forecast import Forecast
from rarebench.filtering.motion import Motion
from rarebench.filtering.risk import OVER, SKIPPED, Risk, risk_of
from rarebench.filtering.sensors import sensor_of
from rarebench.filtering.series import Row, checked_rows
from rarebench.filtering.spreadsheet import read_measurements
from rarebench.filtering.steering import Steering
from rarebench.models.kinds import Function, Model, Simulator, check_dynamic

DEFAULT_N, SIMULATOR_N = 40_000, 4000
DOUBTS = {
    "degenerate": "too few particles fit the measurements, so no row marked degenerate is to "
    "be trusted: raise n, or check for an outlier or too small a sigma",
    "few_ancestors": "too few particles carry the risk, so it is likely too low: raise n, or give "
    "an importance function",
    "extinct": "no path reached the threshold, so the risk 0 says only that it is out of the "
    "particles' reach",
}
Report = dict[str, Any]


class Filter:
    """A particle filter: the law of the model's state given noisy measurements, and the risk, which
    is the probability of the event from then on. Both are given that the path has not yet ended.

    A measurement is `observe` plus independent Gaussian noise of standard deviation `sigma`.
    `observe` is a coordinate's index, a list of them, or a function with the arguments of `score`;
    by default it is the whole state. For any other noise, give `log_likelihood`, which takes the
    measurement as a tuple y and then the arguments of `score`. See docs/filtering.md.
    """

    def __init__(
        self,
        model: Model,
        *,
        observe: int | Sequence[int] | Function | None = None,
        sigma: float | Sequence[float] | None = None,
        log_likelihood: Function | None = None,
        importance: Function | None = None,
        n: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
    ) -> None:
        _check_model(model)
        is_simulator = isinstance(model, Simulator)
        n = (SIMULATOR_N if is_simulator else DEFAULT_N) if n is None else n
        self._n, self._seed = checks.whole("n", n, least=50 * ISLANDS), checks.seed(seed)
        usual_threads = 1 if is_simulator else available_threads()
        self._threads = usual_threads if threads is None else checks.whole("threads", threads)

        self._motion = motion = Motion(model)
        memory.require(
            memory.of_particles(2 * max(EFFORTS.values()) * self._n, model), f"n = {n}", "lower n"
        )
        self._sensor = sensor_of(motion, observe, sigma, log_likelihood)
        height = None
        if importance is not None:
            height = motion.process.checked("importance", importance, lambda h: h == h, "a number")
        self._steer = partial(Steering, motion, Forecast(motion), height)
        self._belief, self._size = Belief(), self._sensor.size
        self._columns = self._sensor.names  # and then those of the last file
        self._reports: list[Report] = []

    def update(self, times: Any, values: Any, *, risk: bool | str = True) -> xr.Dataset:
        """Takes one measurement, or a series with a row of values for each time.

        NaN or None is a missing value. `risk` is True, False, or "last" for the last row alone.
        If any row is refused, the filter is left as it was before the call.
        """
        if isinstance(times, list | tuple) or np.ndim(times):
            return self._take(times, values, risk, "row {}".format)
        label = f"measurement {len(self._reports)}"
        return self._take(times, values, risk, lambda _: label).isel(time=0)

    def update_from_csv(
        self,
        path: str | PathLike[str],
        *,
        time: str | None = None,
        columns: str | Sequence[str] | None = None,
        decimal: str | None = None,
        risk: bool | str = True,
    ) -> xr.Dataset:
        """`update` with the rows of a file. `time` and `columns` are names in its header: by
        default, the column time or t, or else the first, and all others. `decimal` is "." or ",".
        """
        table = read_measurements(path, time, columns, decimal, self._size, self._columns)
        results = self._take(table.times, table.values, risk, table.labels.__getitem__)
        read = table.columns
        self._columns = read or self._columns
        if len(read) == len(self._sensor.names) > 1:  # so that a wrong order can be seen
            read = list(map("{} as {}".format, read, self._sensor.names))
        return results.assign_attrs(file=str(path), columns=", ".join(read))

    @property
    def history(self) -> xr.Dataset:
        """The results of all updates so far, over `time`."""
        return self._dataset(self._reports)

    def _take(self, times: Any, values: Any, risk: Any, label: Callable[[int], str]) -> xr.Dataset:
        if not (isinstance(risk, bool | np.bool_) or (isinstance(risk, str) and risk == "last")):
            raise ValueError(f'risk must be True, False or "last", not {risk!r}')
        belief, reports = self._belief, []
        after = belief.clock if self._reports else -1
        rows = checked_rows(self._motion, times, values, self._size, after, label)
        bar = tqdm(rows, unit="row", delay=1, leave=False, disable=None)
        with single_threaded(), Team(self._threads) as team, bar:
            for row in bar:
                try:
                    wanted = row is rows[-1] if risk == "last" else bool(risk)
                    belief, report = self._step(belief, row, wanted, team)
                except ValueError as error:
                    raise ValueError(f"{row.label}: {error}") from error.__cause__
                reports.append(report)

        if not self._belief.has_collapsed:
            _warn(rows, reports)  # first, as a warning may be set to raise
        self._belief, self._size = belief, max(len(row.y) for row in rows) or self._size
        self._reports += reports
        return self._dataset(reports)

    def _step(self, belief: Belief, row: Row, with_risk: bool, team: Team) -> tuple[Belief, Report]:
        # Each has its own stream, so no result depends on which risks were asked for.
        filtering, ahead = (Run(self._seed, 2 * row.clock + k, team) for k in range(2))
        motion, n = self._motion, self._n
        belief = updated(belief, row, filtering, n, motion, self._sensor, self._steer)
        assert belief.cloud is not None
        if not with_risk:
            risk = SKIPPED
        elif row.clock == motion.process.steps and motion.model.monitor != "final":
            risk = OVER
        else:
            risk = risk_of(ahead, belief.cloud, row.clock, n, self._steer)
        return belief, _report(belief, risk, motion) | {"cost": filtering.cost + ahead.cost}

    def _dataset(self, reports: list[Report]) -> xr.Dataset:
        second = {"state_mean": "coordinate", "state_std": "coordinate", "mode_probability": "mode"}
        variables = {
            name: (("time", second[name]) if name in second else "time", [r[name] for r in reports])
            for name in (reports[0] if reports else ["time"])
        }
        attrs = {"n": self._n, "seed": str(self._seed), "version": __version__}
        return xr.Dataset(variables, attrs=attrs)


def _check_model(model: Model) -> None:
    if getattr(model, "monitor", None) == "static":
        raise TypeError("a static model has no path to measure, so it cannot be filtered")
    check_dynamic(model)
    if model.monitor == "steady":
        raise ValueError(
            "measurements do not change a long-run fraction: give the model a horizon, and a "
            'monitor other than "steady"'
        )
    if model.payoff is not None:
        raise ValueError("the filter's risk is a probability, and this model has a payoff")


def _report(belief: Belief, risk: Risk, motion: Motion) -> Report:
    assert belief.cloud is not None
    particles, log_weights = belief.cloud.particles, belief.cloud.log_weights
    weights, points = shares(log_weights), motion.coordinates(particles)
    mean = points[0] + weights @ (points - points[0])  # exact where all particles agree
    logs = {"risk": risk.log_estimate, "ci_low": risk.log_low, "ci_high": risk.log_high}
    modes = np.bincount(motion.mode_of(particles), weights, motion.modes)
    return {
        "time": float(f"{belief.clock * motion.process.tick:.14g}"),  # 7 × 0.1 is not quite 0.7
        "state_mean": mean,
        "state_std": np.sqrt(weights @ np.square(points - mean)),
        **({"mode_probability": modes} if motion.modes else {}),
        "ess": effective_size(log_weights),
        "log_likelihood": log_mean(belief.log_likelihoods),
        **{name: math.exp(value) for name, value in logs.items()},
        **{f"log_{name}": value for name, value in logs.items()},
        "status": risk.status if belief.is_sound else "degenerate",
    }


def _warn(rows: list[Row], reports: list[Report]) -> None:
    """Once for each kind of doubt, at the first row that raises it."""
    statuses = [report["status"] for report in reports]
    for status, meaning in DOUBTS.items():
        if status in statuses:
            first = statuses.index(status)
            where = f"{rows[first].label}, at time {reports[first]['time']:.10g}"
            warnings.warn(f"{where}: {meaning}", RuntimeWarning, stacklevel=4)
