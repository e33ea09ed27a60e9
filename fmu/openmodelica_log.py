"""OpenModelica's FMUs print their assertions instead of logging them, through a hook that can be replaced."""

import ctypes
from collections.abc import Callable
from typing import Any

from ocp.fmu.messages import ERROR, WARNING

HOOK = "messageFunction"
WARNING_TYPE = 2  # lower types are information, and higher ones errors


class _Place(ctypes.Structure):
    _fields_ = (("file", ctypes.c_char_p), ("lines_columns_and_access", ctypes.c_int * 5))


# Of the type, the stream, the place in the source, an indentation, the text, a line number and equations.
_Printer = ctypes.CFUNCTYPE(
    None, ctypes.c_int, ctypes.c_int, _Place, ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p
)


def redirect(binary: ctypes.CDLL, hear: Callable[[int, bytes], None]) -> Any:
    """Send a binary's warnings and errors to `hear(status, text)`. The result must outlive its instances."""
    try:
        hook = ctypes.c_void_p.in_dll(binary, HOOK)
    except ValueError:
        return None
    usual = _Printer(hook.value or 0)

    def divide(kind: int, stream: int, place: _Place, indents: int, text: int, *rest: int) -> None:
        if kind < WARNING_TYPE:
            usual(kind, stream, place, indents, text, *rest)
        else:
            hear(WARNING if kind == WARNING_TYPE else ERROR, ctypes.string_at(text))

    printer = _Printer(divide)
    hook.value = ctypes.cast(printer, ctypes.c_void_p).value
    return printer
