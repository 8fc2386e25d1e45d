"""Ctrl-C that cannot be lost.

Python raises `KeyboardInterrupt` wherever it happens to be. In a finaliser it is only printed, and code that is being
imported may catch it or turn it into an `ImportError`. So it is raised again until it arrives.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_REPEAT = 0.25
"""Seconds between the attempts."""


@contextmanager
def insistent() -> Iterator[None]:
    """After a Ctrl-C, the block ends with `KeyboardInterrupt`, whatever the code inside does with the first one."""
    if not _may_handle() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, ended = threading.Event(), threading.Event()

    def interrupt(*_: Any) -> None:
        if ended.is_set():
            return
        if not pressed.is_set():
            pressed.set()
            reminder.start()
        if not _is_unwinding():
            raise KeyboardInterrupt

    def remind() -> None:
        while not ended.wait(_REPEAT):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def quietly(unraisable: Any) -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            report(unraisable)

    reminder = threading.Thread(target=remind, daemon=True)
    report, sys.unraisablehook = sys.unraisablehook, quietly
    with _handled(signal.SIGINT, interrupt):
        try:
            yield
        finally:
            ended.set()
            sys.unraisablehook = report
            if pressed.is_set():
                reminder.join()
                raise KeyboardInterrupt


@contextmanager
def also_on_termination() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, for a block that has processes of its own to stop."""
    if not _may_handle():
        yield
        return
    with _handled(signal.SIGTERM, signal.default_int_handler):
        yield


@contextmanager
def _handled(number: int, handler: Callable[..., Any]) -> Iterator[None]:
    earlier = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


def _may_handle() -> bool:
    return threading.current_thread() is threading.main_thread()


def _is_unwinding() -> bool:
    """Whether clean-up code is running for an interrupt, which a second one would cut short."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
