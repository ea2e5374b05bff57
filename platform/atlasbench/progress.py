"""What a run shows on stderr, and the log file that takes everything else."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 30


class Display:
    """Bars of stages that run side by side stand together, and each stays when it is finished."""

    def __init__(self) -> None:
        self._console = Console(file=sys.stderr, markup=False, highlight=False, emoji=False)
        self._bars = self._progress(
            progress.BarColumn(bar_width=24),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
        )

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    @contextmanager
    def waiting(self, title: str) -> Iterator[None]:
        with self._progress(progress.SpinnerColumn()) as live:
            live.add_task(title, total=None)
            yield

    def bar(self, title: str, total: int) -> "Bar":
        return Bar(self._bars, title, total)

    def _progress(self, *columns: progress.ProgressColumn) -> progress.Progress:
        return progress.Progress(
            progress.TextColumn("{task.description:<30}", markup=False),
            *columns,
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
            refresh_per_second=2,
            speed_estimate_period=600,
            redirect_stdout=False,
            redirect_stderr=False,
        )


class Bar:
    """A bar with the time remaining. Outside a terminal it is printed now and then."""

    def __init__(self, bars: progress.Progress, title: str, total: int) -> None:
        self._bars, self._printed_at = bars, time.monotonic()
        bars.start()
        bars.add_task(title, total=total)
        self._task = bars.tasks[-1]

    def show(self, completed: float) -> None:
        self._bars.update(self._task.id, completed=completed)
        overdue = time.monotonic() - self._printed_at > _SECONDS_BETWEEN_LINES
        if overdue and not (self._bars.console.is_terminal or self._task.finished):
            self._print()

    def close(self) -> None:
        if self._task.id in self._bars.task_ids:
            self._bars.remove_task(self._task.id)
            self._print()
            if not (self._bars.task_ids or self._bars.disable):
                self._bars.stop()

    def _print(self) -> None:
        self._bars.console.print(self._bars.make_tasks_table([self._task]))
        self._printed_at = time.monotonic()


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
