"""The sweeps that an analyser saves to a file or a folder."""

import re
import stat
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from synth.data.errors import refusal

# A session's own outputs may lie in the same folder.
_SWEEP_NAME = re.compile(
    r"(?!(?:errors|history(?:-\d+)?)\.csv$)[^.~].*\.(?:s\d+p|snp|ts|citi?|cti|mdi?f|csv|xlsx)", re.IGNORECASE
)
_QUIET_MS = 2  # A burst of writes ends after this long. A slower writer's half file is read again.
_RESCAN_MS = 500  # Network shares send no events, so the files are also looked at this often.


class SavedSweeps:
    """The sweeps at a path. A file need not exist yet, but its folder must."""

    def __init__(self, path: Path) -> None:
        try:
            self.file = None if path.is_dir() else path
            self.folder = path.parent if self.file else path
            usable = self.folder.is_dir() and (path.exists() or bool(path.suffix))
        except (OSError, ValueError):
            usable = False
        if not usable:
            advice = "Name the analyser's file, or its folder."
            raise refusal("no-such-folder", "there is no such folder", advice, path=path)
        self._seen: dict[str, tuple[int, int]] = {}

    def follow(self, stop: threading.Event) -> Iterator[Path]:
        """The newest sweep that is there now, then each that changes; of several at once, the newest."""
        from watchfiles import watch

        yield from self._newest(self._listing())
        for changes in watch(
            self.folder,
            watch_filter=None,
            step=_QUIET_MS,
            debounce=_RESCAN_MS,
            rust_timeout=_RESCAN_MS,
            yield_on_timeout=True,
            stop_event=stop,
            recursive=False,
        ):
            yield from self._newest({Path(name).name for _, name in changes} or self._listing())

    def _listing(self) -> list[str]:
        return [] if self.file else [path.name for path in self.folder.iterdir()]

    def _newest(self, names: Iterable[str]) -> Iterator[Path]:
        changed = {}
        for name in [self.file.name] if self.file else filter(_SWEEP_NAME.fullmatch, names):
            before, now = self._seen.pop(name, None), _signature(self.folder / name)
            if now:
                self._seen[name] = now
            # A single watched file that vanishes is reported, but a folder may be tidied at any time.
            if now != before and (now or self.file):
                changed[name] = now or (0, 0)
        if changed:
            yield self.folder / max(changed, key=lambda name: (changed[name][0], name))


def _signature(path: Path) -> tuple[int, int] | None:
    """A file's time and size, or None if it is not there."""
    with suppress(OSError):
        status = path.stat()
        return (status.st_mtime_ns, status.st_size) if stat.S_ISREG(status.st_mode) else None
    return None
