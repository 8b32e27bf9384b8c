"""Messages on standard error."""

import sys
import threading
from typing import Any

from ..._errors import AccuracyWarning
from ..._progress import QUIET_SECONDS, Progress


class Reporter:
    """Shows the current activity while work is slow. Notes wait for success, so that an error is one line."""

    def __init__(self, quiet: bool) -> None:
        self.activity: str | None = None
        self._notes: list[str] = []
        self._quiet, self._finished = quiet, threading.Event()

    def __enter__(self) -> "Reporter":
        if not self._quiet:
            threading.Thread(target=self._tick, daemon=True).start()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: Any) -> None:
        self._finished.set()
        if error is None:
            self.flush()

    def note(self, message: str, *, first: bool = False) -> None:
        if not self._quiet:
            self._notes.insert(0 if first else len(self._notes), message)

    def show_warning(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, AccuracyWarning):
            self._notes.append(f"warning: {message}")
        else:
            self.note(str(message))

    def flush(self) -> None:
        while self._notes:
            print("jres:", self._notes.pop(0), file=sys.stderr)

    def _tick(self) -> None:
        progress = Progress()
        while not self._finished.wait(2 * QUIET_SECONDS):
            if self.activity:
                progress.update(self.activity)
