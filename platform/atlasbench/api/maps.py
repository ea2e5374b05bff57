"""Draws the maps that a run's method noted for its test cases."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from atlasbench.errors import InputError, suggestion
from atlasbench.io.files import writing
from atlasbench.io.home import Home, PathLike
from atlasbench.tracking.aliases import Aliases
from atlasbench.tracking.client import opened
from atlasbench.tracking.read.past_runs import find_run
from atlasbench.tracking.run_files import RunFiles
from atlasbench_dashboards.maps import draw_map_grid
from atlasbench_dashboards.overlays import Array

_NOTES = "notes.json"
_USUAL_CASES, _MOST_CASES = 4, 50


def draw_maps(
    run: str, output: PathLike, *, cases: Sequence[str] = (), home: PathLike | None = None
) -> Path:
    """Write a PNG of a run's attention maps, with a row for each of `cases`, or the first four.

    >>> atlasbench.draw_maps("hierarchical-attention", "maps.png").name
    'maps.png'
    """
    path = Path(output)
    if path.suffix.lower() != ".png":
        raise InputError(f"the figure is a PNG, so '{path.name}' must end in .png.")
    noted = _noted_maps(Home.find(home), run)
    wanted = [cases] if isinstance(cases, str) else list(cases) or list(noted)[:_USUAL_CASES]
    if len(wanted) > _MOST_CASES:
        raise InputError(f"a figure holds at most {_MOST_CASES} cases. Name fewer.")
    for case in wanted:
        if case not in noted:
            raise InputError(f"the run has no maps of '{case}'. {suggestion(case, noted)}")
    picture = draw_map_grid({case: _as_arrays(case, noted[case]) for case in wanted})
    with writing(path) as partial:
        partial.write_bytes(picture)
    return path


def _noted_maps(home: Home, wanted: str) -> dict[str, Any]:
    run = find_run(home, wanted)
    with opened(home) as client:
        files = RunFiles(client.tracking_uri, client.get_run(run.id))
        notes = json.loads(files.read(_NOTES)) if _NOTES in files.names("") else {}
    notes = (Aliases.saved(home, run.tags["board"]) or Aliases()).undone.keys(notes)
    if noted := {case: own["maps"] for case, own in notes.items() if own.get("maps")}:
        return noted
    raise InputError(
        f"the run {run} recorded no maps. Run hierarchical-attention with params.note_maps: true, "
        "and for a shared server with report.images: true."
    )


def _as_arrays(case: str, maps: Mapping[str, Any]) -> dict[str, Array]:
    """A plugin may have noted anything under this name."""
    try:
        arrays = {title: np.array(values, float) for title, values in maps.items()}
    except (AttributeError, TypeError, ValueError):
        arrays = {}
    if not arrays or any(array.ndim != 2 or not array.size for array in arrays.values()):
        raise InputError(f"notes['maps'] of '{case}' must map titles to 2D lists of numbers.")
    return arrays
