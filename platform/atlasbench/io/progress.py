"""What a run shows on stderr, and the log file that takes everything else."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from datetime import timedelta
from pathlib import Path

from rich import progress
from rich.console import Console

_FIRST_LINE_SECONDS, _MOST_SECONDS_BETWEEN_LINES = 30, 600
_LEAST_SECONDS_WATCHED = 10
_MOST_CHANGE_OF_PACE = 1.3
_LEAST_SECONDS_PAUSED, _USUAL_GAPS_IN_A_PAUSE = 20, 10


class Display:
    """Shows one line for each thing being done, and one when it is done."""

    def __init__(self) -> None:
        self._console = Console(file=sys.stderr, markup=False, highlight=False, emoji=False)
        self._bars = self._progress(
            progress.BarColumn(bar_width=24),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[left]}"),
        )
        self._begun_at: dict[str, float] = {}

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    @contextmanager
    def waiting(self, title: str) -> Iterator[None]:
        with self._progress(progress.SpinnerColumn()) as live:
            live.add_task(title, total=None)
            yield

    def bar(self, title: str, total: int) -> "Bar":
        """A bar that leaves its last state behind as a line."""
        return Bar(self._bars, title, total, stays=True)

    def stage(self, title: str, total: int) -> "Bar":
        """A bar called `thing: stage`, which gives way to that thing's next stage."""
        self._begun_at.setdefault(title.rpartition(": ")[0], time.monotonic())
        return Bar(self._bars, title, total, stays=False)

    def finished(self, thing: str, outcome: str) -> None:
        """Leave one line for a thing, if any of its stages was shown."""
        if (begun_at := self._begun_at.pop(thing, None)) is not None:
            self.say(f"{thing}: {outcome} after {_clock(time.monotonic() - begun_at)}")

    def _progress(self, *columns: progress.ProgressColumn) -> progress.Progress:
        return progress.Progress(
            progress.TextColumn("{task.description:<30}", markup=False),
            *columns,
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
            refresh_per_second=2,
            redirect_stdout=False,
            redirect_stderr=False,
        )


class Bar:
    """A progress bar. Outside a terminal it is printed as a line, ever more rarely."""

    def __init__(self, bars: progress.Progress, title: str, total: int, *, stays: bool) -> None:
        self._bars, self._stays, self._pace = bars, stays, Pace(total)
        self._printed_at, self._pause = time.monotonic(), _FIRST_LINE_SECONDS
        bars.start()
        bars.add_task(title, total=total, left="")
        self._task = bars.tasks[-1]

    def show(self, completed: float) -> None:
        now = time.monotonic()
        left = self._pace.seconds_left(now, completed)
        self._bars.update(
            self._task.id, completed=completed, left=f"{_clock(left)} left" if left else ""
        )
        overdue = now - self._printed_at > self._pause
        if overdue and not (self._bars.console.is_terminal or self._task.finished):
            self._print()
            self._printed_at, self._pause = now, min(2 * self._pause, _MOST_SECONDS_BETWEEN_LINES)

    def close(self) -> None:
        if self._task.id in self._bars.task_ids:
            self._bars.remove_task(self._task.id)
            if self._stays:
                self._print()
            if not (self._bars.task_ids or self._bars.disable):
                self._bars.stop()

    def _print(self) -> None:
        self._bars.console.print(self._bars.make_tasks_table([self._task]))


class Pace:
    """Estimates the time left, once two stretches of the work have gone at a like speed.

    The wait for the first result is left out: it holds the start of workers and compilers. After
    a pause, as when a training had the cores, the estimate starts afresh.
    """

    def __init__(self, total: float) -> None:
        self._total, self._is_steady = total, False
        self._marks: list[tuple[float, float]] = []

    def seconds_left(self, now: float, completed: float) -> float | None:
        marks = self._marks
        if completed >= self._total:
            return None
        if completed > (marks[-1][1] if marks else 0) and (not marks or now > marks[-1][0] + 0.5):
            if self._was_paused(now):
                marks.clear()
                self._is_steady = False
            marks.append((now, completed))
        if len(marks) < 3 or marks[-1][0] - marks[0][0] < _LEAST_SECONDS_WATCHED:
            return None
        thirds = marks[len(marks) // 3], marks[2 * len(marks) // 3], marks[-1]
        start, middle, end = thirds if len(marks) > 5 else (marks[0], marks[1], marks[-1])
        slower, faster = sorted([_speed(start, middle), _speed(middle, end)])
        self._is_steady |= faster < _MOST_CHANGE_OF_PACE * slower
        return (self._total - completed) / _speed(start, end) if self._is_steady else None

    def _was_paused(self, now: float) -> bool:
        if len(self._marks) < 2:
            return False
        (first, _), (last, _) = self._marks[0], self._marks[-1]
        usual = (last - first) / (len(self._marks) - 1)
        return now - last > max(_LEAST_SECONDS_PAUSED, _USUAL_GAPS_IN_A_PAUSE * usual)


def _speed(earlier: tuple[float, float], later: tuple[float, float]) -> float:
    return (later[1] - earlier[1]) / (later[0] - earlier[0])


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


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
