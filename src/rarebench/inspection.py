"""Tells how each of a model's functions runs, and what keeps it off the vectors."""

import inspect
import linecache
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from traceback import walk_stack
from typing import Any

import numpy as np

from rarebench import checks
from rarebench.blackbox.program import Program
from rarebench.engine.compiler.elementary import VECTORISED
from rarebench.engine.compiler.expression import Expr, nodes_of, on_call
from rarebench.engine.compiler.staging import Obstacle, Uncompilable
from rarebench.engine.dynamics import staged
from rarebench.models.kinds import Chain, Function, Model, Simulator
from rarebench.models.static import Static

SIMD, PARTLY, LANE_BY_LANE, PYTHON, NEVER = (
    "in SIMD",
    "partly in SIMD",
    "lane by lane",
    "in Python",
    "not at all",
)
_FUNCTIONS = ("start", "drift", "diffusion", "rates", "step", "score", "stop", "payoff")


@dataclass(frozen=True)
class Finding:
    """How a function `runs`. Unless that is in SIMD, the rest says why, and where."""

    name: str
    runs: str
    reason: str = ""
    file: str | None = None
    line: int | None = None


@dataclass(frozen=True, repr=False)
class Vectorisation:
    functions: dict[str, Finding]

    @property
    def complete(self) -> bool:
        """Whether every function runs wholly in SIMD."""
        return all(finding.runs == SIMD for finding in self.functions.values())

    def __bool__(self) -> bool:
        return self.complete

    def __repr__(self) -> str:
        width = 2 + max(map(len, self.functions))
        return "\n".join(
            f"{finding.name if i == 0 else '':{width}}{text}"
            for finding in self.functions.values()
            for i, text in enumerate(_lines(finding))
        )


def vectorisation(model: Model, *, importance: Function | None = None) -> Vectorisation:
    """How each function of the model runs, and `importance` if one is given. Print the result."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as a Diffusion or a Chain, not {model!r}")
    functions = {name: f for name in _FUNCTIONS if callable(f := getattr(model, name, None))}
    if isinstance(model, Static):
        if importance is not None:
            raise ValueError("a static model takes no importance function")
        return Vectorisation({"score": Finding("score", PYTHON, _static_reason(model))})
    if importance is not None:
        checks.function("importance", importance, model._arguments)
        functions["importance"] = importance
    if isinstance(model, Simulator):
        reason = "a Simulator is never compiled; a Chain is"
        return Vectorisation({name: Finding(name, PYTHON, reason) for name in functions})
    return Vectorisation({name: _finding(model, name, f) for name, f in functions.items()})


def _static_reason(model: Static) -> str:
    if isinstance(model.score, Program):
        return "it runs an external program for each point"
    if model.vectorized:
        return "it is called on arrays of points, as vectorized=True asks"
    return "it is called for each point; vectorized=True would call it on arrays of points"


def _finding(model: Model, name: str, function: Function) -> Finding:
    calls: dict[int, tuple[Expr, Obstacle]] = {}

    def note(call: Expr) -> None:
        if call.detail not in VECTORISED:
            reason = f"{call.detail} is called lane by lane"
            calls.setdefault(id(call), (call, Obstacle.among(walk_stack(None), reason)))

    listening = on_call.set(note)
    try:
        stage = staged(model, name, function, _example(model, name), lambda _: True, "numbers")
    except Uncompilable as refusal:
        return Finding(name, NEVER, *_placed(refusal.obstacle, function))
    finally:
        on_call.reset(listening)
    if stage.obstacle:
        reason, file, line = _placed(stage.obstacle, function)
        return Finding(name, LANE_BY_LANE, f"{reason}, so Numba compiles it", file, line)
    used = {id(node) for node in nodes_of(stage.outputs)}
    if not (slow := [obstacle for key, (_, obstacle) in calls.items() if key in used]):
        return Finding(name, SIMD)
    first, *others = (_placed(obstacle, function) for obstacle in dict.fromkeys(slow))
    more = "".join(f"; at {_place(file, line)}, {reason}" for reason, file, line in others)
    return Finding(name, PARTLY, first.reason + more, first.file, first.line)


def _example(model: Model, name: str) -> tuple[Any, ...]:
    point = tuple(model._draw(1, np.random.default_rng(0))[0].tolist())
    if not isinstance(model, Chain):
        return model._unpacked(point, 0.0)
    noise = (0.5,) * model.normals, (0.5,) * model.uniforms
    return (point, 0, *noise) if name == "step" else (point, 0)


def _placed(obstacle: Obstacle, function: Function) -> Obstacle:
    """An obstacle that no one line holds is put at the function's first."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    if obstacle.file is None and code:
        return obstacle._replace(file=code.co_filename, line=code.co_firstlineno)
    return obstacle


def _place(file: str | None, line: int | None) -> str:
    return f"line {line} of {Path(file or '').name}"


def _lines(finding: Finding) -> Iterator[str]:
    yield from textwrap.wrap(f"{finding.runs}: {finding.reason}".removesuffix(": "), 80)
    if finding.file and finding.line:
        source = linecache.getline(finding.file, finding.line).strip()
        yield f"{_place(finding.file, finding.line)}: {source}".removesuffix(": ")
