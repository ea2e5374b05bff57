"""A table as LaTeX that pdfLaTeX compiles, whatever the names in it."""

import re
import unicodedata
from collections.abc import Sequence

from atlasbench_dashboards.formats import printable

_COMMANDS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_COMMANDS |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
_COMMANDS |= {character: f"\\{character}" for character in "&%$#_{}"}
_COMMANDS |= {"±": r"$\pm$", "†": r"$^\dagger$", "–": "--", "×": r"$\times$", "[": "{[}"}
_COMMANDS |= {"³": r"$^3$", "²": r"$^2$", "≥": r"$\geq$", "≤": r"$\leq$", "−": "$-$", "*": "{*}"}
_COMMANDS |= {"`": r"\textasciigrave{}", "—": "---", "\u2019": "'", "\u00b5": r"$\mu$"}
_COMMANDS |= {"→": r"$\rightarrow$"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi"
_GREEK += " pi rho sigma tau upsilon phi chi psi omega"
_COMMANDS |= {
    unicodedata.lookup(f"greek small letter {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
    for name in _GREEK.split()
}
# The letters and accents of LaTeX's default font encoding.
_LETTERS = re.compile("[ -~ßæÆøØœŒłŁ][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]?")
# What a page holds at this size, with room for the notes.
_MOST_ROWS = 40


def latex_table(
    title: str, rows: Sequence[Sequence[str]], numeric: Sequence[bool], notes: Sequence[str]
) -> str:
    """`rows` are LaTeX already, the header first. A long table is cut, and a wide one shrunk."""
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    columns = "".join("lr"[right] for right in numeric)
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for start in range(0, len(body), _MOST_ROWS):
        is_last = start + _MOST_ROWS >= len(body)
        lines += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        lines += [rf"\caption{{{_sentence(title + ' (continued)' * bool(start))}}}\smallskip"]
        lines += [rf"\sbox0{{\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule"]
        lines += [*body[start : start + _MOST_ROWS], r"\bottomrule", r"\end{tabular}}"]
        lines += [_FITTED]
        if notes and is_last:
            text = "\\par\n".join(map(_sentence, notes))
            lines += [rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright\scriptsize {text}}}"]
        lines += [r"\end{table}"]
    return "\n".join([*lines, ""])


# Without graphicx it still compiles.
_FITTED = (
    r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
    r"\usebox0"
)


def latex_text(text: str) -> str:
    """A character that pdfLaTeX has no glyph for is shown by its number."""
    unligated = re.sub("-(?=-)", "-\0", unicodedata.normalize("NFC", printable(text)))
    return "".join(map(_character, unligated))


def _character(character: str) -> str:
    if character in _COMMANDS or character == "\0":
        return _COMMANDS.get(character, "{}")
    is_known = _LETTERS.fullmatch(unicodedata.normalize("NFD", character))
    if is_known and (character.isascii() or character <= "\u017f"):
        return character
    return f"{{[}}U+{ord(character):04X}]"


def _sentence(text: str) -> str:
    return latex_text(text.rstrip(".") + ".")
