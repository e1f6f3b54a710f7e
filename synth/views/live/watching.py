"""`watch`: tune each sweep as it is saved, and show the advice on a page."""

import threading
from collections.abc import Sequence
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from typing import Self

from synth.coupling.matrix import Target
from synth.data.errors import InputError
from synth.data.limits import MAX_PORTS
from synth.data.sweep import Network, Sweep
from synth.data.text import FilePath
from synth.multiplexer.result import Deembedding
from synth.tuning.targets import LIMIT
from synth.tuning.tuner import Advice, Calibrations, Topologies, Tuner
from synth.tuning.verdict import TOLERANCE_DB
from synth.views.live.saves import Saves
from synth.views.live.screen import panel
from synth.views.live.server import Server
from synth.views.live.session import Moment, Reading

_RETRY_SECONDS = 0.5  # For a folder that has gone, such as a network share.


class Watch:
    """A running session, from `watch`. Close it, or use it in a `with` block."""

    def __init__(self, path: Path, tuner: Tuner, ports: Sequence[int] | None, http_port: int) -> None:
        self._path, self._saves, self._tuner, self._ports = path, Saves(path), tuner, ports
        self._moment, self._changed, self._stop = Moment(), threading.Condition(), threading.Event()
        self._server = Server(http_port, panel(self._moment, str(path)))
        self._thread = threading.Thread(target=copy_context().run, args=[self._run], daemon=True)
        self._thread.start()

    @property
    def url(self) -> str:
        """The page's address."""
        return self._server.url

    @property
    def latest(self) -> Advice | None:
        """What `tune` gave for the last good sweep."""
        return self._moment.latest

    @property
    def problem(self) -> str:
        """Why the newest file gave no result, so that `latest` is stale; empty if it did."""
        return self._moment.problem

    @property
    def history(self) -> tuple[Reading, ...]:
        """The good sweeps, each with its `number`, `file`, `saved`, `return_loss` and `advice`."""
        return self._moment.history

    def wait(self, sweeps: int, *, timeout: float | None = None) -> bool:
        """Wait for so many good sweeps in all. False if `timeout` seconds pass, or the watch ends."""
        with self._changed:
            self._changed.wait_for(lambda: self._moment.count >= sweeps or self._stop.is_set(), timeout)
            return self._moment.count >= sweeps

    def close(self) -> None:
        """Stop watching and serving. Open pages say so."""
        self._stop.set()
        self._thread.join()
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _run(self) -> None:
        try:
            while not self._stop.is_set():
                self._follow()
        except BaseException as error:  # The page must never look live once nothing feeds it.
            self._publish(replace(self._moment, problem=f"Watching has stopped: {error}"))
            raise
        finally:
            with self._changed:
                self._stop.set()
                self._changed.notify_all()

    def _follow(self) -> None:
        try:
            for path in self._saves.follow(self._stop):
                self._publish(self._moment.after(path, self._tuner, self._ports))
        except OSError as error:
            self._publish(replace(self._moment, problem=f"{self._path} cannot be watched: {error}"))
            self._stop.wait(_RETRY_SECONDS)

    def _publish(self, moment: Moment) -> None:
        self._server.show(panel(moment, str(self._path)))
        with self._changed:
            self._moment = moment
            self._changed.notify_all()


def watch(
    path: FilePath,
    target: Target | Sequence[Target] | Deembedding,
    *,
    screws: Calibrations = None,
    topology: Topologies = None,
    junction: Sweep | Network | None = None,
    ports: Sequence[int] | None = None,
    tolerance: float = TOLERANCE_DB,
    limit: float = LIMIT,
    http_port: int = 0,
) -> Watch:
    """Follow the sweeps that an analyser saves to a file or a folder, on a page served at 127.0.0.1.

    It returns at once, and works in the background. Each sweep is given to `tune`, which starts from the last
    good one. A half-written or bad file leaves that result on the page, marked stale. With `http_port` 0,
    any free port is taken.

    >>> import pathlib, synth, tempfile
    >>> from synth.coupling.example import example_design
    >>> with tempfile.TemporaryDirectory() as folder, watch(folder, example_design()) as session:
    ...     _ = pathlib.Path(folder, "first.s2p").write_text(synth.export(synth.example(), "touchstone"))
    ...     session.wait(1, timeout=60), session.latest.tuned
    (True, False)
    """
    tuner = Tuner.of(target, screws, topology, junction, tolerance, limit)
    if ports is not None:
        _check_ports(ports, len(tuner.aims) + 1)
    return Watch(Path(path), tuner, ports, http_port)


def _check_ports(ports: Sequence[int], count: int) -> None:
    """Refuse at once the ports that would make every file a bad one."""
    if not len(ports) == len({port for port in ports if port in range(1, MAX_PORTS + 1)}) == count:
        cure = f"Give {count} different ports, counted from 1."
        raise InputError(f"the ports are {','.join(map(str, ports)) or 'not given'}", cure)
