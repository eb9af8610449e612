"""Users' functions of (x, t, mode)."""

from collections.abc import Callable, Sequence
from typing import Any

from rarebench.engine.compiler import tables
from rarebench.engine.compiler.expression import Expr, Untraceable, cast, select, value_of
from rarebench.engine.compiler.staging import Staged


class Modal(Staged):
    """Kernels call it with (state, t), where the mode is the state's last entry.

    It is traced once for all the modes if it can be. If it needs a plain integer, as for
    `mode & 1`, it is traced once for each.
    """

    def __init__(self, modes: int, name: str, function: Callable[..., Any], *rest: Any) -> None:
        self._modes = modes
        super().__init__(name, function, *rest)

    def __call__(self, *args: Any) -> Any:
        *leading, state, t = args
        return super().__call__(*leading, state[:-1], t, state[-1])

    def _trace(self, args: Sequence[Any], plain: Sequence[int] = ()) -> list[Expr]:
        *others, mode = args
        is_known = isinstance(mode, int)
        try:
            return super()._trace(others, [mode]) if is_known else super()._trace(args)
        except tables.SideEffect:
            raise
        except (Untraceable, Exception):
            if is_known:  # it raises in this mode, which is a fault only for a path that is in it
                return super()._trace(args)
        each = [super(Modal, self)._trace(others, [known]) for known in range(self._modes)]
        return [by_mode(column, mode) for column in zip(*each, strict=True)]


def by_mode(options: Sequence[Any], mode: Expr) -> Expr:
    numbers = [value_of(o) if o.op == "constant" else o for o in map(cast, options)]
    if all(cast(number) is cast(numbers[0]) for number in numbers):
        return cast(numbers[0])
    if len(options) > tables.SHORT:  # a gather must stay in bounds, even in a lane that has failed
        mode = select((mode >= 0) & (mode < len(options)), mode, 0)
    return cast(tables.choose(numbers, mode))
