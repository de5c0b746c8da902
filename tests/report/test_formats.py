import csv
import io
import shutil
import subprocess

import pandas as pd
import pytest

from harvestlab.report.formats import Column, ReportTable, as_csv, as_latex, as_markdown
from running import NASTY

pytestmark = pytest.mark.quick


def table_with(*cells):
    return ReportTable.of("t", "T", pd.DataFrame({"a": cells}), [{"a": Column("a_b")}])


def test_names_stay_text():
    table = table_with(NASTY, "[x] | \\y", "-1.5", "@sum")
    assert r"| \[x\] \| \\y |" in as_markdown(table)
    cells = [row[0] for row in csv.reader(io.StringIO(as_csv(table.texts, table.rows)))]
    assert cells == ["a_b", f"'{NASTY}", "[x] | \\y", "-1.5", "'@sum"]


def test_latex_prints_names_and_symbols_as_they_are(tmp_path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("LaTeX or Poppler is not installed")
    table = table_with("R&D 50% $x$ #1 <b>", "[x] | \\y", "*", "Δ ≥ 10⁻⁵", "η₃ γ̂ ≈ 3×2 ± é → ∞")
    document = rf"\documentclass{{IEEEtran}}\begin{{document}}{as_latex(table)}\end{{document}}"
    (tmp_path / "a.tex").write_text(document)
    subprocess.run(["pdflatex", "-interaction=nonstopmode", "a"], cwd=tmp_path, check=True)
    text = subprocess.check_output(["pdftotext", "a.pdf", "-"], cwd=tmp_path, text=True)
    for part in ("R&D 50% $x$ #1 <b>", "[x] | \\y", "≥ 10−5", "η", "∞"):
        assert part in text
