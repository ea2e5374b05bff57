"""Shows the boards in MLflow's UI."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from subprocess import Popen

from atlasbench.io.home import Home, PathLike
from atlasbench.reporting.mlflow_pages import refresh_pages
from atlasbench.tracking.client import shared_server
from atlasbench.tracking.ui import local_address, overall_link, ranked_links, report_links, serving


@dataclass(frozen=True)
class Ui:
    """MLflow's UI. A shared server has no `process` here.

    `ranked` and `reports` are links by board. There is an `overall` one with several datasets.
    """

    address: str
    ranked: dict[str, str]
    reports: dict[str, str]
    process: Popen[bytes] | None
    overall: str | None = None


@contextmanager
def ui(*, port: int = 5000, home: PathLike | None = None) -> Iterator[Ui]:
    """Serve MLflow's UI on 127.0.0.1 during a `with` block, with a link to each ranked board.

    If `MLFLOW_TRACKING_URI` is set, the links lead to that server and none is started.

    >>> with atlasbench.ui(port=port) as shown:
    ...     urlopen(shown.address).status, len(shown.ranked)
    (200, 1)
    """
    state, server = Home.find(home), shared_server()
    address = server or local_address(state, port)
    refresh_pages(state)
    overall = overall_link(state, address)
    links = ranked_links(state, address), report_links(state, address)
    with (
        nullcontext() if server else serving(state, port, partial(refresh_pages, state)) as process
    ):
        yield Ui(address, *links, process, overall)
