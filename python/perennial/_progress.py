"""A line of progress for long work, in a terminal or a notebook."""

import sys
import time

# Work shows nothing for this many seconds, and then is redrawn this often. They are round values.
QUIET_START = 1.0
REDRAW = 0.2
BAR_WIDTH = 30


class Progress:
    """Draws on stderr if that is a terminal, or in an output of its own in a notebook."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._due = self._started + QUIET_START
        self._before: int | None = None
        self._is_drawn = False
        self._output: object = None

    def show(self, done: int, expected: int) -> None:
        # A result that runs again counts on from where it was.
        if self._before is None:
            self._before = min(done, expected) if done >= expected else 0
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + REDRAW
        done, expected = max(done - self._before, 0), expected - self._before
        line = f"{now - self._started:.0f} s"
        if 0 < done <= expected:
            line = f"{'█' * (BAR_WIDTH * done // expected):░<{BAR_WIDTH}} {done / expected:.0%}, {line}"
        elif done:
            line = f"{done:,} rows, {line}"
        self._is_drawn = True
        self._draw(line)

    def close(self) -> None:
        if self._is_drawn:
            self._is_drawn = False
            self._draw("")

    def _draw(self, line: str) -> None:
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            content = {"text/plain": line}
            if update := getattr(self._output, "update", None):
                update(content, raw=True)
            else:
                self._output = ipython.display.display(content, raw=True, display_id=True)
        elif sys.stderr and sys.stderr.isatty():
            sys.stderr.write(f"\r\x1b[2K{line}")
            sys.stderr.flush()
