"""The labels' names and colours, in the tables that viewers open."""

from collections.abc import Sequence

from atlasbench_dashboards.overlays import Array


def colour_tables(ids: Sequence[int], names: Sequence[str], rgb: Array) -> dict[str, str]:
    """Each file's text by its name. The first id is the background."""
    colours = [" ".join(map(str, own)) for own in rgb]
    rows = list(zip(ids, (name.split() for name in names), colours, strict=True))
    # FreeView's last column is transparency, and Slicer's opacity. Neither takes spaces in a name.
    return {
        "colours-itksnap.txt": "".join(
            f'{i} {colour} {int(i > 0)} {int(i > 0)} {int(i > 0)} "{_unquoted(words)}"\n'
            for i, words, colour in rows
        ),
        "colours-slicer.ctbl": "".join(
            f"{i} {'_'.join(words)} {colour} {255 * (i > 0)}\n" for i, words, colour in rows
        ),
        "colours-freeview.txt": "".join(
            f"{i} {'-'.join(words)} {colour} 0\n" for i, words, colour in rows
        ),
    }


def _unquoted(words: Sequence[str]) -> str:
    return " ".join(words).replace('"', "'")
