"""Progress on standard error, for work that turns out to be long."""

import sys
import time

QUIET_SECONDS = 2.0


class Progress:
    """Prints nothing at first, then at most one line every `QUIET_SECONDS`."""

    def __init__(self) -> None:
        self._start = self._last = time.monotonic()

    def update(self, message: str) -> None:
        if (now := time.monotonic()) - self._last >= QUIET_SECONDS:
            self._last = now
            print(f"jres: {message} ({now - self._start:.0f} s)", file=sys.stderr, flush=True)
