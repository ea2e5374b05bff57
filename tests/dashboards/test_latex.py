import shutil
import subprocess

import pytest

from atlasbench_dashboards.latex import latex_table, latex_text

NAMES = ["a_b & c% #1 {x} $y ~^\\", "<|>", "[1] *", "Zürich – Łódź", "λ ≥ 0.1 mm³", "脑 ðą"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="install pdflatex")
@pytest.mark.parametrize("packages", ["booktabs,graphicx", "booktabs"])
def test_a_long_wide_table_of_any_names_compiles(tmp_path, packages):
    rows = [[latex_text(name), *["0.1234 $\\pm$ 0.1234"] * 6] for name in NAMES * 9]
    table = latex_table(NAMES[0], rows, [False] + [True] * 6, NAMES)
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{{packages}}}\\begin{{document}}\n{table}\\end{{document}}",
        "utf-8",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Float too large" not in done.stdout
    assert ("Overfull" in done.stdout) == (packages == "booktabs")


def test_a_letter_is_kept_or_else_shown_by_its_number():
    assert latex_text("Zu\u0308rich λ 脑") == r"Zürich $\lambda$ {[}U+8111]"
