"""Parameters that a pilot learns. They are frozen before the run, which is therefore unbiased."""

from typing import Any


def is_learned(name: str, value: Any, otherwise: str) -> bool:
    """Whether an option is "learned", the only word that it takes."""
    if isinstance(value, str) and value != "learned":
        raise TypeError(f'{name} must be {otherwise} or "learned", not {value!r}')
    return isinstance(value, str)
