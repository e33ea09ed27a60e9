"""Keeps Ctrl-C from being lost.

Compiled libraries drop a `KeyboardInterrupt` that is raised while they run, or turn it into an error of their
own. So the press is also remembered, and raised again until it has left the toolkit.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

LISTENS_EVERY_S = 0.05  # while waiting for a thread or a process


class _State(threading.local):
    """Only the main thread's is ever pressed."""

    is_heeded = False
    is_pressed = False
    is_put_off = False


_state = _State()


def can_hear_ctrl_c() -> bool:
    return threading.current_thread() is threading.main_thread()


def is_interrupted() -> bool:
    return _state.is_pressed


def check_ctrl_c() -> None:
    """Raise a Ctrl-C that a library has dropped. For long loops, and before a retry."""
    if _state.is_pressed:
        raise KeyboardInterrupt


@contextlib.contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """After Ctrl-C, the block ends in a `KeyboardInterrupt` whatever happens in it. It is a decorator too."""
    with _remembering():
        check_ctrl_c()
        try:
            yield
        except Exception as error:
            if isinstance(error, KeyboardInterrupt) or not _state.is_pressed:
                raise
            raise KeyboardInterrupt from None
        check_ctrl_c()


@contextlib.contextmanager
def putting_off_ctrl_c() -> Iterator[None]:
    """For a solver that asks `is_interrupted` and stops in good order. A second Ctrl-C raises at once."""
    before = _state.is_put_off
    try:
        _state.is_put_off = True
        yield
    finally:
        _state.is_put_off = before


@contextlib.contextmanager
def _remembering() -> Iterator[None]:
    """The program's own handler still decides whether the signal is an interrupt."""
    usual = None if _state.is_heeded or not can_hear_ctrl_c() else signal.getsignal(signal.SIGINT)
    if not callable(usual):
        yield
        return

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            can_wait = _state.is_put_off and not _state.is_pressed
            _state.is_pressed = _state.is_heeded
            if not can_wait:
                raise

    try:
        _state.is_heeded = True
        signal.signal(signal.SIGINT, remember)
        yield
    finally:
        _state.is_heeded = False
        _state.is_pressed = False
        if signal.getsignal(signal.SIGINT) is remember:
            signal.signal(signal.SIGINT, usual)
