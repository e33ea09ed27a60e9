"""Refuses to set an attribute that looks like an option, and would have no effect."""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any, ClassVar, Self

from ocp.errors import MisuseError


class Settled:
    """An object that reads its options once, when it is made.

    Its own methods may set anything, and users may hang on it whatever is not named like an option.
    """

    _ALSO_SETTLED: ClassVar[dict[str, str]] = {}  # other names, with what to do instead

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        made = super().__new__(cls)
        given = dict(zip(_options(cls), args, strict=False)) | kwargs
        vars(made)["_numbers_given"] = {
            key: value for key, value in given.items() if isinstance(value, int | float)
        }
        return made

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            try:
                self._check_setting(name, value)
            except MisuseError:
                if sys._getframe(1).f_locals.get("self") is not self:
                    raise
        super().__setattr__(name, value)

    def _check_setting(self, name: str, value: Any) -> None:
        kind = type(self)
        if advice := self._ALSO_SETTLED.get(name):
            raise MisuseError(f"Setting `{name}` on a {kind.__name__} would have no effect. {advice}")
        if name in vars(self) or (hasattr(kind, name) and callable(value)):
            return
        for option in _options(kind):
            is_as_given = isinstance(value, int | float) and vars(self)["_numbers_given"].get(option) == value
            if sorted(option.split("_")) == sorted(name.split("_")) and not is_as_given:
                raise MisuseError(
                    f"Setting `{name}` would have no effect, since a {kind.__name__} reads its options when "
                    f"it is made. Make a new one with {option}=..."
                )


def _options(kind: type) -> list[str]:
    """Those of the toolkit's own class that this is, or derives from."""
    own = next(base for base in kind.__mro__ if base.__module__.startswith("ocp."))
    return _arguments(inspect.getattr_static(own, "__init__"))


@functools.cache
def _arguments(method: Callable[..., None]) -> list[str]:
    return list(inspect.signature(method).parameters)[1:]
