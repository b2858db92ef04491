"""Classes by name: our own, and those that other packages offer through an entry point."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pkgutil import resolve_name
from typing import Generic, TypeVar, cast

T = TypeVar("T")


class Catalog(Mapping[str, type[T]], Generic[T]):
    """A class is imported when it is asked for, so a broken package harms only its own users.

    `built_in` gives each class as `module:Name`. An entry point cannot replace one of them.
    """

    def __init__(self, group: str, base: type, built_in: Mapping[str, str]) -> None:
        self._group, self._base, self._built_in = group, base, built_in

    @cached_property
    def _all(self) -> dict[str, str]:
        from importlib.metadata import entry_points  # Reads every installed package's metadata.

        offered = {each.name: each.value for each in entry_points(group=self._group)}
        return {**self._built_in, **offered, **self._built_in}

    def __getitem__(self, name: str) -> type[T]:
        """Return the class, or raise ValueError if its package does not deliver it."""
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
        return cast("type[T]", found)

    def is_built_in(self, name: str) -> bool:
        return name in self._built_in

    def __contains__(self, name: object) -> bool:
        return name in self._built_in or name in self._all

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)
