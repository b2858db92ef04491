"""Classes by name: our own, those that other packages offer, and a fixture's own."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from pkgutil import resolve_name
from typing import Generic, Self, TypeVar, cast

T = TypeVar("T")


class Catalog(Mapping[str, type[T]], Generic[T]):
    """A class is imported when it is asked for, so a broken package harms only its own users.

    `built_in` gives each class as `module:Name`. An entry point cannot replace one of them.
    """

    def __init__(self, group: str, base: type, built_in: Mapping[str, str]) -> None:
        self._group, self._base, self._built_in = group, base, built_in
        self._added: dict[str, type] = {}
        self._stand_in: type | None = None

    def plus(self, classes: Mapping[str, type], stand_in: type | None = None) -> Self:
        """Return a copy with those of `classes` that belong here. Other names get `stand_in`."""
        more = copy(self)
        more._added = {name: each for name, each in classes.items() if issubclass(each, self._base)}
        more._stand_in = stand_in
        return more

    @cached_property
    def _all(self) -> dict[str, str]:
        from importlib.metadata import entry_points  # Reads every installed package's metadata.

        offered = {each.name: each.value for each in entry_points(group=self._group)}
        return {**self._built_in, **offered, **self._built_in}

    def __getitem__(self, name: str) -> type[T]:
        """Return the class, or raise ValueError if it is not delivered whole."""
        is_installed = name in self._built_in or name in self._all
        found = self._added.get(name) or (not is_installed and self._stand_in) or self._load(name)
        if absent := sorted(getattr(found, "__abstractmethods__", ())):
            raise ValueError(f"the class {found.__name__} lacks {', '.join(absent)}. Add that")
        return cast("type[T]", found)

    def _load(self, name: str) -> type:
        target = self._built_in.get(name) or self._all[name]
        try:
            found = resolve_name(target)
        except Exception as error:
            raise ValueError(
                f"'{name}' cannot be loaded from {target} ({type(error).__name__}: {error}). "
                "Repair or reinstall its package"
            ) from error
        if not (isinstance(found, type) and issubclass(found, self._base)):
            raise ValueError(f"{target} must be a subclass of {self._base.__name__}")
        return found

    def is_built_in(self, name: str) -> bool:
        return name in self._built_in

    def is_added(self, name: str) -> bool:
        return name in self._added

    def __contains__(self, name: object) -> bool:
        is_given = name in self._built_in or name in self._added
        return is_given or name in self._all or self._stand_in is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._all | self._added)

    def __len__(self) -> int:
        return len(self._all | self._added)
