"""States as bytes, which any number of particles and processes can share without harm."""

import functools
import io
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from rarebench.engine import chance

_SOURCES_OF_CHANCE = (*chance.GENERATORS, np.random.SeedSequence)
_CACHED = type(functools.cache(abs))
_landmarks: Sequence[Any] = ()  # those of the freezer in use


def _landmark(index: int) -> Any:
    return _landmarks[index]


def is_landmark(thing: Any) -> bool:
    """Code, or a mere marker: a state's copies must refer to the very same one."""
    is_code = isinstance(thing, (type, types.FunctionType, types.ModuleType, _CACHED))
    return is_code or type(thing) is object


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    def __init__(self) -> None:
        self.file = io.BytesIO()
        self.dispatch_table = dict(cloudpickle.Pickler.dispatch_table)  # faster than its ChainMap
        super().__init__(self.file)

    def reducer_override(self, thing: Any) -> Any:
        recipe = super().reducer_override(thing)
        if (
            isinstance(thing, type)
            and vars(thing).get("__slots__")
            and recipe is not NotImplemented
        ):
            # cloudpickle would make the class with no slots, and its instances would not come back.
            for argument in recipe[1]:
                if isinstance(argument, dict) and "__module__" in argument:
                    argument["__slots__"] = thing.__slots__  # type: ignore[attr-defined]
        return recipe


class Freezer(_Pickler):
    """Writes the model's classes and functions as numbers, and all else in a state by value."""

    def __init__(self, landmarks: list[Any], portable: bool) -> None:
        super().__init__()
        self.landmarks, self.portable = landmarks, portable
        self._indices = {id(thing): index for index, thing in enumerate(landmarks)}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within this, `freeze` and `pickle.loads` work, and users' code may run."""
        global _landmarks
        with chance.borrowed():
            outer, _landmarks = _landmarks, self.landmarks
            try:
                yield
            finally:
                _landmarks = outer

    def freeze(self, state: Any) -> bytes:
        self.file.seek(0)
        self.file.truncate()
        self.clear_memo()
        self.globals_ref.clear()
        self.dump(state)
        return self.file.getvalue()

    def reducer_override(self, thing: Any) -> Any:
        if thing is _landmark:
            return NotImplemented
        if (index := self._indices.get(id(thing))) is not None:
            return _landmark, (index,)
        if isinstance(thing, _SOURCES_OF_CHANCE):
            return NotImplemented if thing is chance.RNG else chance.stand_in(thing)
        if not isinstance(thing, (type, types.FunctionType)):
            return NotImplemented
        if not self.portable and isinstance(thing, type):  # by value, it may fail as the model did
            self._indices[id(thing)] = len(self.landmarks)
            self.landmarks.append(thing)
            return self.reducer_override(thing)
        return super().reducer_override(thing)


class _Survey(_Pickler):
    """Notes what it comes across while it pickles."""

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[int, Any] = {}

    def reducer_override(self, thing: Any) -> Any:
        self.found[id(thing)] = thing
        if type(thing) is not chance.Rng and isinstance(thing, chance.GENERATORS):
            return chance.stand_in(thing)
        if isinstance(thing, _CACHED):  # which pickle would look up by its name
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


class Parcel(NamedTuple):
    """A model's functions, packed for other processes."""

    content: bytes | None
    obstacle: str  # why there is no content
    landmarks: list[Any]
    generators: list[Any]  # those that the functions can reach, and that no key controls


def pack(functions: Any) -> Parcel:
    """The user's own modules go by value if they can: an import would miss any change to them."""
    with chance.borrowed():  # for its lock, since cloudpickle's register of modules is global
        own = _own_modules()
        for modules in (own, [module for module in own if not _is_importable(module)]):
            if (parcel := _pack(functions, modules)).content:
                break
    return parcel


def unpack(content: bytes) -> tuple[Any, Freezer]:
    unpickler = pickle.Unpickler(io.BytesIO(content))
    return unpickler.load(), Freezer(unpickler.load(), portable=True)


def _pack(functions: Any, by_value: list[types.ModuleType]) -> Parcel:
    survey, obstacle = _Survey(), ""
    registered = cloudpickle.list_registry_pickle_by_value()
    by_value = [module for module in by_value if module.__name__ not in registered]
    try:
        for module in by_value:
            cloudpickle.register_pickle_by_value(module)
        survey.dump(functions)
        landmarks = list(filter(is_landmark, survey.found.values()))
        survey.dump(landmarks)
    except Exception as error:
        obstacle = f"{type(error).__name__}: {error}"
        landmarks = list(filter(is_landmark, survey.found.values()))
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)
    generators = [
        thing
        for thing in survey.found.values()
        if isinstance(thing, chance.GENERATORS) and not chance.is_shared(thing)
    ]
    return Parcel(None if obstacle else survey.file.getvalue(), obstacle, landmarks, generators)


def _own_modules() -> list[types.ModuleType]:
    """The top-level modules and packages that are not installed, and are all in Python."""
    standard, own, excluded = sysconfig.get_path("stdlib"), {}, {"rarebench", "__main__"}
    for name, module in list(sys.modules.items()):
        top = name.partition(".")[0]
        if top in excluded or not isinstance(module, types.ModuleType):
            continue
        file = str(vars(module).get("__file__") or "")
        installed = file.startswith(standard) or "site-packages" in file or "dist-packages" in file
        if installed or top in sys.stdlib_module_names or (file and not file.endswith(".py")):
            excluded.add(top)
        elif name == top == module.__name__ and (file or "__path__" in vars(module)):
            own[name] = module
    return [module for name, module in own.items() if name not in excluded]


def _is_importable(module: types.ModuleType) -> bool:
    """Model files, and test files, are often loaded under names that no import would find."""
    for finder in sys.meta_path:
        with suppress(Exception):
            if spec := finder.find_spec(module.__name__, None):
                file = getattr(module, "__file__", None)
                return file is None or Path(file).samefile(spec.origin or "")
    return False
