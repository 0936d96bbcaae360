"""Immutable values that compare, hash, print and pickle by their fields."""

from collections.abc import Hashable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
V = TypeVar("V")

_LONGEST_PRINTED = 64


class Frozen:
    """Base of the laws and of a model's parts. `_fields` names the constructor keywords that define a value."""

    _fields: ClassVar[tuple[str, ...]]

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(attributes)

    @classmethod
    def _blank(cls) -> Self:
        """An instance with no fields yet, for derived values that need no checks."""
        return cls.__new__(cls)

    def keywords(self) -> dict[str, Any]:
        """The constructor's arguments for an equal value."""
        return {name: getattr(self, name) for name in self._fields}

    def _key(self) -> tuple[Hashable, ...]:
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in self.keywords().values())

    @cached_property
    def _identity(self) -> tuple[int, tuple[Hashable, ...]]:
        """Kept, since caches hash and compare whole networks. The hash comes first, to settle most comparisons."""
        return hash(key := self._key()), key

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and self._identity == other._identity)

    def __hash__(self) -> int:
        return self._identity[0]

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={_printed(value)}" for name, value in self.keywords().items() if value is not None)
        return f"{type(self).__name__}({fields})"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: {name} cannot be deleted")

    def __getstate__(self) -> dict[str, Any]:
        # Another process hashes strings differently.
        return {name: value for name, value in self.__dict__.items() if name != "_identity"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)


def _printed(value: object) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= _LONGEST_PRINTED else f"<{value.size} numbers>"
    return repr(value)


class FrozenMap(Mapping[str, V]):
    """A read-only mapping that keeps its order and, unlike `types.MappingProxyType`, hashes and pickles."""

    def __init__(self, items: Mapping[str, V] | Iterable[tuple[str, V]] = ()) -> None:
        self._items: dict[str, V] = dict(items)

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    # The inherited views look each key up in Python.
    def items(self) -> ItemsView[str, V]:
        return self._items.items()

    def values(self) -> ValuesView[V]:
        return self._items.values()

    def __eq__(self, other: object) -> bool:
        return self._items == other._items if isinstance(other, FrozenMap) else super().__eq__(other)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)
