"""Prints tables. Pandas is imported only then, so that `--help` is quick."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from atlasbench.errors import MethodsFailedError

if TYPE_CHECKING:
    import pandas as pd


def print_table(table: "pd.DataFrame", form: str = "table") -> None:
    from atlasbench_dashboards.formats import render

    print(render(table, form), end="")


def print_leaderboard(boards: "pd.DataFrame", form: str = "table") -> None:
    from atlasbench_dashboards.boards import render_leaderboard

    print(render_leaderboard(boards, form), end="")


def print_overall(table: "pd.DataFrame", form: str) -> None:
    from atlasbench_dashboards.overall_sheet import render_overall

    print(render_overall(table, form), end="")


def print_board(perform: "Callable[[], pd.DataFrame]") -> None:
    """Print the board that `perform` returns, also when some of its methods failed."""
    try:
        board = perform()
    except MethodsFailedError as error:
        print_leaderboard(error.leaderboard)
        raise
    print_leaderboard(board)
