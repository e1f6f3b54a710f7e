"""Ending a command in good order when the system asks it to."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # The exit status after Ctrl-C, as shells give it.
_AGAIN_SECONDS = 0.01


def repeat_lost_interrupts(number: int) -> None:
    """Raise this signal again whenever its interrupt falls into a callback, such as those of ngspice.

    Python would print a traceback there, and go on.
    """

    def hook(lost: "sys.UnraisableHookArgs") -> None:
        if issubclass(lost.exc_type, KeyboardInterrupt):
            threading.Timer(_AGAIN_SECONDS, signal.raise_signal, [number]).start()
        else:
            sys.__unraisablehook__(lost)

    sys.unraisablehook = hook


@contextmanager
def blocked(number: int) -> Iterator[None]:
    """Hold a signal back, also from the processes that are started meanwhile. Windows cannot."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [number])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def ending_as_interrupt() -> Iterator[None]:
    """Take `kill` and a closed terminal as Ctrl-C, so that what was begun is cleaned up or put back."""
    names = ("SIGTERM", "SIGHUP", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]  # Not under nohup.
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
