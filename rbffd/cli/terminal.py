"""What a command shows, and how it ends: messages instead of tracebacks, and Ctrl-C at once."""

import contextlib
import json
import os
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import click

from ..errors import RbffdError, RbffdWarning

_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)

_PATIENCE = 2.0  # seconds


def launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher tells them without MPI."""
    for rank, size in _LAUNCHERS:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def say(message: str, err: bool = False) -> None:
    """One rank prints. Control characters from a user's file do not reach the terminal."""
    if launched()[0] == 0:
        click.echo("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message), err=err)


def _show(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_show(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return "; ".join(map(_show, value)) or "none"
    return format(value, ".4g") if isinstance(value, float | complex) else str(value)


def report(figures: Mapping[str, Any], as_json: bool) -> None:
    labels = {
        "newton_steps": "Newton steps",
        "time_steps": "time steps",
        "nonzeros": "nonzeros a row",
        "time": "time in seconds",
    }
    lines = [(labels.get(key, key), _show(value)) for key, value in figures.items() if value is not None]
    width = max(len(label) for label, _ in lines) + 2
    text = json.dumps(figures, indent=2, default=lambda own: {"real": own.real, "imag": own.imag})
    say(text if as_json else "\n".join(label.ljust(width) + text for label, text in lines))


def wants_progress() -> bool:
    return sys.stderr.isatty() and launched()[1] == 1


def announce_compiling() -> None:
    try:
        from numba.core import event
    except ImportError:  # the notice is only a courtesy
        return

    class Notice(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                say("Compiling for this machine. It takes about half a minute, and is kept for later runs.", err=True)

        def on_end(self, _: Any) -> None: ...

    click.get_current_context().with_resource(event.install_listener("numba:compile", Notice()))


def _clean_up() -> None:
    for path in list(getattr(sys.modules.get("rbffd.io.files"), "UNFINISHED", ())):
        with contextlib.suppress(OSError):  # Windows removes no file that is still open
            path.unlink()
    if launched()[0] == 0:
        os.write(2, b"\x1b[?25h\n" * os.isatty(2) + b"Interrupted.\n")  # a progress bar hides the cursor


def _watch(receiver: socket.socket) -> None:
    """The process ends whatever becomes of the cleaning: the reader of standard error may have gone, or stalled."""
    while number := receiver.recv(1):
        if number[0] in (signal.SIGINT, signal.SIGTERM):
            threading.Timer(_PATIENCE, os._exit, [128 + number[0]]).start()
            with contextlib.suppress(Exception):
                _clean_up()
            os._exit(128 + number[0])


def stop_on_signals() -> None:
    """Python handles a signal only between its own steps, and a factorization is one step. So a thread watches."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: threading.Event().wait())
    threading.Thread(target=_watch, args=[receiver], daemon=True).start()


@contextlib.contextmanager
def messages() -> Iterator[None]:
    """Warnings and errors as single messages on standard error, and a non-zero status after an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", RbffdWarning)
        warnings.showwarning = lambda message, *_: say(f"Warning: {message}", err=True)  # type: ignore[assignment]
        try:
            yield
        except RbffdError as error:
            say(f"Error: {error}", err=True)
            # A launcher may end all ranks when one fails, before the first has spoken. So that one alone fails.
            raise click.exceptions.Exit(int(launched()[0] == 0)) from None
        except MemoryError:
            click.echo("Error: There is not enough memory. Use fewer nodes, a lower degree, or more ranks.", err=True)
            raise click.exceptions.Exit(1) from None
