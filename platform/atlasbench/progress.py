"""What a run shows on stderr, and the log file that takes everything else."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 30


@dataclass(frozen=True)
class Bar:
    advance: Callable[[float], None]


class Display:
    def __init__(self) -> None:
        self._console = Console(file=sys.stderr, markup=False, highlight=False, emoji=False)

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    @contextmanager
    def waiting(self, title: str) -> Iterator[None]:
        with self._progress(progress.SpinnerColumn(), transient=True) as live:
            live.add_task(title, total=None)
            yield

    @contextmanager
    def bar(self, title: str, total: int) -> Iterator[Bar]:
        """A bar with the time remaining. Outside a terminal it is printed now and then."""
        with self._progress(
            progress.BarColumn(bar_width=24),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
        ) as live:
            task = live.add_task(title, total=total)
            printed_at = time.monotonic()

            def advance(amount: float) -> None:
                nonlocal printed_at
                live.advance(task, amount)
                overdue = time.monotonic() - printed_at > _SECONDS_BETWEEN_LINES
                if overdue and not (self._console.is_terminal or live.finished):
                    self._console.print(live.get_renderable())
                    printed_at = time.monotonic()

            yield Bar(advance)

    def _progress(
        self, *columns: progress.ProgressColumn, transient: bool = False
    ) -> progress.Progress:
        return progress.Progress(
            progress.TextColumn("{task.description:<30}", markup=False),
            *columns,
            console=self._console,
            transient=transient,
            disable=transient and not self._console.is_terminal,
            refresh_per_second=2,
            speed_estimate_period=600,
            redirect_stdout=False,
            redirect_stderr=False,
        )


@contextmanager
def chatter_to(path: Path) -> Iterator[None]:
    """Send what Ray, MLflow and the workers print, and our own tracebacks, to a file."""
    logger = logging.getLogger("atlasbench")
    with (
        path.open("a", buffering=1, encoding="utf-8") as log,
        redirect_stdout(log),
        redirect_stderr(log),
    ):
        handler = logging.StreamHandler(log)
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)
