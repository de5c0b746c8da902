import csv
import io

import pytest

from harvestlab.report.formats import ReportTable, as_csv, as_latex, as_markdown
from running import NASTY

pytestmark = pytest.mark.quick


def test_names_stay_text():
    table = ReportTable("t", "T", ["a_b"], [[NASTY], ["[x] | \\y"], ["-1.5"], ["@sum"]])
    assert r"=1+\textless{}b\textgreater{}\_50\% \$x\textasciicircum{}\$ \& co \\" in as_latex(
        table
    )
    assert r"{[}x{]} \textbar{} \textbackslash{}y" in as_latex(table)
    assert r"| \[x\] \| \\y |" in as_markdown(table)
    cells = [row[0] for row in csv.reader(io.StringIO(as_csv(table.columns, table.rows)))]
    assert cells == ["a_b", f"'{NASTY}", "[x] | \\y", "-1.5", "'@sum"]
