"""Frozen dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class, which would take a tenth of a small
picture's whole run. These classes share five of them.
"""

from dataclasses import FrozenInstanceError, dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """Instances are equal if their fields are."""
    return _with_methods(cls, __eq__=_equal, __hash__=lambda self: hash(_values(self)))


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def frozen_unique(cls: type[T]) -> type[T]:
    """For classes that hold arrays: an instance equals only itself."""
    return _with_methods(cls, __eq__=object.__eq__, __hash__=object.__hash__)


def _with_methods(cls: type[T], **methods: Any) -> type[T]:
    methods |= {"__setattr__": _set_once, "__delattr__": _refuse, "__repr__": _repr}
    for name, method in methods.items():
        setattr(cls, name, method)
    return dataclass(cls, eq=False, repr=False)


def _values(self: Any) -> tuple[Any, ...]:
    return tuple(getattr(self, each.name) for each in fields(self))


def _equal(self: Any, other: Any) -> Any:
    return _values(self) == _values(other) if type(other) is type(self) else NotImplemented


def _repr(self: Any) -> str:
    named = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self))
    return f"{type(self).__qualname__}({', '.join(named)})"


def _set_once(self: Any, name: str, value: Any) -> None:
    if name in vars(self) or name not in self.__dataclass_fields__:
        _refuse(self, name)
    vars(self)[name] = value


def _refuse(self: Any, name: str) -> None:
    raise FrozenInstanceError(f"{type(self).__qualname__} is frozen, so {name!r} cannot be changed")
