"""Symbolic numbers. Arithmetic on them builds a graph of branch-free operations."""

from __future__ import annotations

import functools
import math
import operator
import struct
import weakref
from collections.abc import Callable, Container, Iterable, Iterator
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any, ClassVar, NoReturn

import numpy as np

FLOAT, BOOL, BITS = "double", "i1", "i64"  # the kinds of value, by their LLVM names
_DOUBLE, _WORD = struct.Struct("d"), struct.Struct("Q")

# The `branches.Path` that a user's function is being run down. It answers `if expr:`.
current_path: ContextVar[Any] = ContextVar("current_path")
# Is shown each `call` as it is made, so that it can see where in the user's code that was.
on_call: ContextVar[Callable[[Expr], None]] = ContextVar("on_call")


class Untraceable(BaseException):
    """The code needs a real number. No `except Exception` in users' code may swallow this."""


def _operator(build: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: Expr, other: Any) -> Any:
        if not is_scalar(other):
            return NotImplemented  # an array applies the operator to each of its entries
        return build(other, self) if reflected else build(self, other)

    return method


def _both_ways(build: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return _operator(build), _operator(build, reflected=True)


def _arithmetic(op: str, on_numbers: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Expr]:
    def build(a: Any, b: Any) -> Expr:
        if _kind(a) == BITS or _kind(b) == BITS:
            return Expr(op, BITS, cast(a, BITS), cast(b, BITS))
        a, b = cast(a), cast(b)
        if a.op == b.op == "constant":
            with np.errstate(all="ignore"):
                return cast(on_numbers(value_of(a), value_of(b)))
        if op == "mul" and (a is _ONE or b is _ONE):
            return b if a is _ONE else a
        return Expr(f"f{op}", FLOAT, a, b)

    return build


def _dividing(build: Callable[[Any, Any], Expr]) -> Callable[[Any, Any], Expr]:
    """Division by zero gives infinity or NaN, except to code that is ready for Python's error."""

    def guarded(a: Any, b: Any) -> Expr:
        if isinstance(b, Expr) and (path := current_path.get(None)) and path.catches:
            path.raise_if(b == 0, ZeroDivisionError)
        return build(a, b)

    return guarded


def _bitwise(op: str) -> Callable[[Any, Any], Expr]:
    def build(a: Any, b: Any) -> Expr:
        kind = BITS if BITS in (_kind(a), _kind(b)) else BOOL
        if kind == BOOL and (FLOAT in (_kind(a), _kind(b)) or op in ("shl", "lshr")):
            raise Untraceable("it applies a bitwise operator to a number that varies")
        return Expr(op, kind, cast(a, kind), cast(b, kind))

    return build


def _comparison(predicate: str) -> Callable[[Any, Any], Expr]:
    return lambda a, b: Expr("compare", BOOL, cast(a), cast(b), detail=predicate)


def power(base: Any, exponent: Any) -> Expr:
    if not isinstance(exponent, Expr):
        if exponent == 0.5:
            return sqrt(base)
        if 1 <= abs(exponent) <= 8 and exponent == int(exponent):
            product = functools.reduce(operator.mul, [cast(base)] * int(abs(exponent)))
            return product if exponent > 0 else 1 / product
    return call("pow", base, exponent)


class Expr:
    """One operation on earlier ones. Equal graphs are the same object, so `is` compares them."""

    __slots__ = ("__weakref__", "args", "detail", "kind", "op")
    _alive: ClassVar[weakref.WeakValueDictionary[Any, Expr]] = weakref.WeakValueDictionary()
    op: str
    kind: str
    args: tuple[Expr, ...]
    detail: Any

    def __new__(cls, op: str, kind: str, *args: Expr, detail: Any = None) -> Expr:
        node = super().__new__(cls)
        node.op, node.kind, node.args, node.detail = op, kind, args, detail
        return cls._alive.setdefault((op, kind, detail, *map(id, args)), node)

    __add__, __radd__ = _both_ways(_arithmetic("add", np.add))
    __sub__, __rsub__ = _both_ways(_arithmetic("sub", np.subtract))
    __mul__, __rmul__ = _both_ways(_arithmetic("mul", np.multiply))
    __truediv__, __rtruediv__ = _both_ways(_dividing(_arithmetic("div", np.divide)))
    __pow__, __rpow__ = _both_ways(power)
    __mod__, __rmod__ = _both_ways(_dividing(lambda a, b: call("mod", a, b)))
    __floordiv__, __rfloordiv__ = _both_ways(lambda a, b: intrinsic("rint", (a - a % b) / b))
    __divmod__, __rdivmod__ = _both_ways(lambda a, b: (a // b, a % b))
    __and__, __rand__ = _both_ways(_bitwise("and"))
    __or__, __ror__ = _both_ways(_bitwise("or"))
    __xor__, __rxor__ = _both_ways(_bitwise("xor"))
    __lshift__, __rshift__ = _operator(_bitwise("shl")), _operator(_bitwise("lshr"))
    __lt__, __gt__ = _both_ways(_comparison("olt"))
    __le__, __ge__ = _both_ways(_comparison("ole"))
    __eq__, __ne__ = _operator(_comparison("oeq")), _operator(_comparison("une"))

    def __neg__(self) -> Expr:
        return Expr("fneg", FLOAT, cast(self))

    def __pos__(self) -> Expr:
        return cast(self)

    def __abs__(self) -> Expr:
        return intrinsic("fabs", self)

    def __invert__(self) -> Expr:
        return self ^ True

    def __round__(self, digits: int | None = None) -> Expr:
        return intrinsic("rint", self) if digits is None else self._needs_value()

    def __bool__(self) -> bool:
        return current_path.get().decide(cast(self, BOOL))

    def __index__(self) -> int:
        """An index that earlier branches chose among constants; anything else has no value."""
        if self.kind == BOOL:
            return int(bool(self))
        if self.op == "select":
            return operator.index(self.args[1] if self.args[0] else self.args[2])
        if self.op == "constant" and value_of(self).is_integer():
            return int(value_of(self))
        self._needs_value()

    def _needs_value(self, *_: Any) -> NoReturn:
        raise Untraceable("it hands the state to code that needs a plain number")

    __float__ = __int__ = __hash__ = _needs_value

    def is_integer(self) -> Expr:
        return self % 1 == 0

    # NumPy calls these on the entries of an array of objects.
    conjugate = __pos__

    def sqrt(self) -> Expr:
        return sqrt(self)

    def __format__(self, _: str) -> str:
        return "<a number>"  # for the message of a `raise`


_SCALARS = Expr, float, int, np.bool_, Real  # the last is slow to test


def is_scalar(value: Any) -> bool:
    return isinstance(value, _SCALARS)


def _kind(value: Any) -> str:
    if isinstance(value, Expr):
        return value.kind
    return BOOL if isinstance(value, bool | np.bool_) else FLOAT


def cast(value: Any, kind: str = FLOAT) -> Expr:
    """A number or an expression, as an expression of that kind."""
    if isinstance(value, Expr):
        if value.kind == kind:
            return value
        return value != 0 if kind == BOOL else select(value, 1.0, 0.0)
    if kind != FLOAT:
        return Expr("constant", kind, detail=int(bool(value) if kind == BOOL else value))
    if abs(value) > 2**53 and isinstance(value, Integral) and float(value) != int(value):
        raise Untraceable("it computes with integers that a float cannot hold")
    return Expr("constant", FLOAT, detail=_WORD.unpack(_DOUBLE.pack(value))[0])


def value_of(constant: Expr) -> float:
    return _DOUBLE.unpack(_WORD.pack(constant.detail))[0]


_ONE = cast(1)


def select(condition: Any, if_true: Any, if_false: Any) -> Expr:
    kinds = {_kind(if_true), _kind(if_false)}
    kind = kinds.pop() if len(kinds) == 1 else FLOAT
    a, b = cast(if_true, kind), cast(if_false, kind)
    return a if a is b else Expr("select", kind, cast(condition, BOOL), a, b)


def rarely(condition: Expr, if_true: Any, if_false: Any) -> Expr:
    """`select`, but `if_true` costs nothing unless some lane of the vector needs it."""
    return Expr("rarely", FLOAT, condition, cast(if_false), cast(if_true))


def intrinsic(name: str, *args: Any) -> Expr:
    """An operation that the processor has."""
    return Expr("intrinsic", FLOAT, *map(cast, args), detail=name)


def call(name: str, *args: Any) -> Expr:
    """A function of C's maths library, in its vectorised form if `elementary` has one."""
    node = Expr("call", FLOAT, *map(cast, args), detail=name)
    if listener := on_call.get(None):
        listener(node)
    return node


def sqrt(x: Any) -> Expr:
    return intrinsic("sqrt", x)


def maximum(a: Any, b: Any) -> Expr:
    """NaN wins, so that no bound hides a fault."""
    return select((a > b) | (a != a), a, b)


def minimum(a: Any, b: Any) -> Expr:
    return select((a < b) | (a != a), a, b)


def is_finite(x: Expr) -> Expr:
    return abs(x) < math.inf


def to_bits(x: Expr) -> Expr:
    return Expr("bitcast", BITS, x)


def from_bits(bits: Expr) -> Expr:
    return Expr("bitcast", FLOAT, bits)


def total(terms: Iterable[Any]) -> Any:
    """`sum` without the leading zero, which floating-point rules would keep as an addition."""
    first, *rest = list(terms) or [0.0]
    return sum(rest, first)


def in_order(
    root: Expr,
    known: Container[int],
    needs: Callable[[Expr], Iterable[Expr]] = lambda node: node.args,
) -> Iterator[Expr]:
    """Each node after those that it needs. The caller adds each one's id to `known`."""
    pending = [root]  # no recursion: an unrolled loop makes a deep graph
    while pending:
        node = pending[-1]
        if id(node) in known:
            pending.pop()
        elif missing := [arg for arg in needs(node) if id(arg) not in known]:
            pending.extend(reversed(missing))
        else:
            yield node


def nodes_of(
    roots: Iterable[Expr], needs: Callable[[Expr], Iterable[Expr]] = lambda node: node.args
) -> list[Expr]:
    """The whole graph, each node after its arguments."""
    nodes: dict[int, Expr] = {}
    for root in roots:
        for node in in_order(root, nodes, needs):
            nodes[id(node)] = node
    return list(nodes.values())


def substituted(roots: Iterable[Any], pairs: Iterable[tuple[Expr, Any]]) -> list[Expr]:
    """The expressions, with the first of each pair replaced by the second."""
    graph = [root if isinstance(root, Expr) else cast(root) for root in roots]
    new = {id(old): cast(value) for old, value in pairs}
    for root in graph:
        for node in in_order(root, new):
            args = (new[id(arg)] for arg in node.args)
            new[id(node)] = Expr(node.op, node.kind, *args, detail=node.detail)
    return [new[id(root)] for root in graph]
