"""Reads from a step's graph how it uses each draw, so that a tilt can follow the same lines.

Uniforms are drawn first, one after another. What is found for a draw depends on the state and on
the draws before it, and on nothing later.
"""

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rarebench.engine.compiler.expression import (
    BOOL,
    FLOAT,
    Expr,
    call,
    cast,
    nodes_of,
    select,
    substituted,
    value_of,
)
from rarebench.engine.probing import probed_cuts
from rarebench.engine.race import Clock
from rarebench.engine.stepping import state_of
from rarebench.models.kinds import Chain, Model

ALWAYS = cast(True, BOOL)
MOST_CUTS = 32
# Staircases for a smooth use: in general, and for a time −log u that races against others.
EVEN_GRID = [k / 12 for k in range(1, 12)]
CLOCK_GRID = [math.exp(-(0.6**k)) for k in range(-1, 7)]
_ROUNDINGS = {"floor": 0.0, "ceil": 0.0, "trunc": 0.0, "rint": 0.5}


class Use(NamedTuple):
    """How a step uses a uniform u, or 1 − u if it is `mirrored`."""

    index: int  # type: ignore[assignment]
    cuts: list[Expr]  # where the step changes course; 0 for a test that is not reached
    smooth: bool  # whether its value counts between the cuts too
    mirrored: bool
    needed: Expr
    grid: list[Expr]  # cuts of a staircase, for a smooth use that no power would follow
    picks: bool  # whether its cuts part the turns that a step can take, and do not move by chance

    @property
    def size(self) -> int:
        """The number of amounts that tilt it: a jump at each cut, the staircase, the power."""
        return len(self.cuts) + bool(self.grid) + self.smooth


class Noise:
    """`outputs` is the next state, as expressions of the placeholders for the draws."""

    def __init__(
        self,
        model: Model,
        outputs: Sequence[Expr],
        normals: Sequence[Expr],
        uniforms: Sequence[Expr],
    ) -> None:
        self._model = model
        self._outputs, self._nodes = outputs, nodes_of(outputs)
        self._draws = [*uniforms, *normals]
        # The draws that each node depends on, as bits: in any way, and other than by jumps.
        self._any, self._smooth = self._dependence(jumps=True), self._dependence(jumps=False)
        self._in_state = _union(self._smooth[id(output)] for output in outputs)

        self.uses: list[Use] = []
        unknown = 2 ** len(self._draws) - 1
        for j in sorted(range(len(uniforms)), key=self._lateness):
            self.uses.append(self._use(j, unknown))
            unknown ^= 1 << j
        needs = self._needs(unknown) if uniforms else {}
        self.normals_needed = [needs.get(id(z), ALWAYS) for z in normals]

    def boundaries(self) -> list[Expr]:
        """The step's tests of the state alone, such as whether a queue is empty."""
        if any(node.op == "foreign" for node in self._nodes):  # they cannot be seen, so guess
            return [x > 0 for x in state_of(self._model)]
        return [n for n in self._nodes if n.op == "compare" and not self._any[id(n)]]

    def clocks(self) -> list[Clock]:
        """The times −log(u) / rate that the step compares with each other."""
        raced = 0
        for node in self._nodes:
            if node.op == "compare":
                left, right = (self._smooth[id(arg)] for arg in node.args)
                raced |= left | right if left and right and left != right else 0
        return [
            Clock(use.index, self._rate(use), use.mirrored)
            for use in self.uses
            if raced >> use.index & 1 and (use.mirrored or self._is_logged(self._draws[use.index]))
        ]

    def _rate(self, use: Use) -> Expr:
        """From the slope in −log u of the clock's time, where that first meets another draw."""
        bit, needs = 1 << use.index, self._needs(2 ** len(self._draws) - 1)
        rate, u = cast(0), self._draws[use.index]
        for node in self._nodes:
            for time in node.args if self._any[id(node)] != bit else ():
                if self._any[id(time)] == self._smooth[id(time)] == bit:
                    early, late = (
                        substituted([time], [(u, cast(1 - v if use.mirrored else v))])[0]
                        for v in (math.exp(-1), math.exp(-2))
                    )
                    own = 1 / cast(late - early)
                    rate = select(_both(needs[id(node)], (own > 0) & (own < 1e300)), own, rate)
        return rate

    def _is_logged(self, value: Expr) -> bool:
        return any(
            node.op == "call" and node.detail in ("log", "log1p", "pow") and node.args[0] is value
            for node in self._nodes
        )

    def _dependence(self, jumps: bool) -> dict[int, int]:
        bits = {id(draw): 1 << j for j, draw in enumerate(self._draws)}
        for node in self._nodes:
            flat = not jumps and (node.kind != FLOAT or _is_rounding(node))
            bits.setdefault(id(node), 0 if flat else _union(bits[id(arg)] for arg in node.args))
        return bits

    def _lateness(self, j: int) -> tuple[int, int]:
        """Uniforms that only pick an event come first, and each after those that call for it."""
        need = self._needs(1 << j).get(id(self._draws[j]), ALWAYS)
        gates = _union(self._any.get(id(node), 0) for node in nodes_of([need]))
        return self._in_state >> j & 1, gates.bit_count()

    def _use(self, j: int, unknown: int) -> Use:
        u, bit, needs = self._draws[j], 1 << j, self._needs(unknown)
        is_hidden = any(n.op == "foreign" and self._any[id(n)] & bit for n in self._nodes)
        if is_hidden and isinstance(self._model, Chain) and (seen := probed_cuts(self._model, j)):
            return Use(j, [cast(cut) for cut in seen], False, False, ALWAYS, [], True)

        own_needs, is_raced, cuts_move = self._needs(unknown ^ bit), False, False
        smooth, cuts = bool(self._in_state & bit), dict[int, tuple[Expr, Expr]]()
        for node in self._nodes:
            is_test = node.op == "compare" and node.detail not in ("oeq", "une")
            if (is_test or _is_rounding(node)) and any(
                self._smooth[id(arg)] & bit for arg in node.args
            ):
                found = self._cuts(node, u, bit, unknown)
                smooth |= not found
                is_raced |= not found and all(self._any[id(arg)] for arg in node.args)
                cuts_move |= any(self._smooth[id(arg)] & ~bit for arg in node.args)
                for cut in found:
                    need = needs[id(node)]
                    if self._any[id(node)] != bit:  # a race: the test must be reached at its cut
                        (need,) = substituted([own_needs[id(node)]], [(u, cut)])
                    cuts[id(cut)] = cut, _either(cuts.get(id(cut), (cut, need))[1], need)

        mirrored = self._is_logged(1 - u) or self._is_logged(-u)
        smooth |= len(cuts) > MOST_CUTS
        found = [
            _only_if(need, 1 - cut if mirrored else cut)
            for cut, need in list(cuts.values())[:MOST_CUTS]
        ]
        needed = needs.get(id(u), ALWAYS)
        grid = EVEN_GRID if smooth else []
        if smooth and (mirrored or self._is_logged(u)):
            grid = CLOCK_GRID if is_raced else []
        stairs = [_only_if(needed, cast(c)) for c in grid]
        return Use(j, found, smooth, mirrored, needed, stairs, bool(found) and not cuts_move)

    def _cuts(self, node: Expr, u: Expr, bit: int, unknown: int) -> list[Expr]:
        """The values of u at which a test or a rounding jumps, or none if they cannot be found."""
        try:
            if node.op == "compare":
                return list(self._solve(node.args[0] - node.args[1], cast(0), u, bit, unknown))
            targets = [cast(k + _ROUNDINGS[node.detail]) for k in range(-MOST_CUTS, MOST_CUTS)]
            roots = [r for k in targets for r in self._solve(node.args[0], k, u, bit, unknown)]
        except _Unsolved:
            return []
        return [root for root in roots if root.op == "constant" and 0 < value_of(root) < 1]

    def _solve(self, node: Expr, target: Expr, u: Expr, bit: int, unknown: int) -> Iterator[Expr]:
        """The values of u at which the node equals the target."""
        if node is u:
            yield target
            return
        inner = [k for k, arg in enumerate(node.args) if self._smooth[id(arg)] & bit]
        if node.op == "select":
            for k in inner:
                yield from self._solve(node.args[k], target, u, bit, unknown)
            return
        others = [arg for k, arg in enumerate(node.args) if k not in inner]
        name = node.detail if node.op in ("call", "intrinsic") else node.op
        if (
            len(inner) != 1
            or name not in _INVERSES
            or any(self._any[id(a)] & unknown for a in others)
        ):
            raise _Unsolved
        value = _INVERSES[name][inner[0]](target, *others)
        yield from self._solve(node.args[inner[0]], cast(value), u, bit, unknown)

    def _needs(self, unknown: int) -> dict[int, Expr]:
        """When each node can affect the next state, as far as the earlier draws tell."""
        needs = {id(output): ALWAYS for output in self._outputs}
        for node in reversed(self._nodes):
            shares = [needs[id(node)]] * len(node.args)
            if node.op == "select" and not self._any[id(test := node.args[0])] & unknown:
                shares[1:] = [_both(shares[0], test), _both(shares[0], ~test)]
            for arg, share in zip(node.args, shares, strict=True):
                needs[id(arg)] = _either(needs.get(id(arg), share), share)
        return needs


class _Unsolved(Exception):
    pass


# For each argument of an operation, its value given the result y and the other argument.
_INVERSES: dict[str, Any] = {
    "fadd": (lambda y, b: y - b, lambda y, a: y - a),
    "fsub": (lambda y, b: y + b, lambda y, a: a - y),
    "fmul": (lambda y, b: y / b, lambda y, a: y / a),
    "fdiv": (lambda y, b: y * b, lambda y, a: a / y),
    "fneg": (lambda y: 0 - y,),
    "log": (lambda y: call("exp", y),),
    "log1p": (lambda y: call("exp", y) - 1,),
    "exp": (lambda y: call("log", y),),
    "sqrt": (lambda y: y * y,),
}


def _is_rounding(node: Expr) -> bool:
    return node.op == "intrinsic" and node.detail in _ROUNDINGS


def _union(bits: Iterator[int]) -> int:
    return functools.reduce(operator.or_, bits, 0)


def _both(a: Expr, b: Expr) -> Expr:
    return b if a is ALWAYS else a & b


def _either(a: Expr, b: Expr) -> Expr:
    return a if a is b or a is ALWAYS else b if b is ALWAYS else a | b


def _only_if(need: Expr, cut: Expr) -> Expr:
    """The cut within [0, 1], and 0 if it is not needed or has no value."""
    if need is ALWAYS and cut.op == "constant" and 0 <= value_of(cut) <= 1:
        return cut
    return select(_both(need, cut > 0), select(cut < 1, cut, 1), 0)
