"""Puts a table between its markers, `<!-- NAME -->` and `<!-- end -->`, in the docs."""

import re
from pathlib import Path

DOCS = Path(__file__).parent


def markdown(columns, rows):
    def line(cells):
        return "| " + " | ".join(map(str, cells)) + " |\n"

    return line(columns) + "|---" * len(columns) + "|\n" + "".join(map(line, rows))


def put(name, table):
    print(f"\n{table}", flush=True)
    between = re.compile(rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)")
    pages = [DOCS.parent / "README.md", *DOCS.glob("*.md")]
    marked = [page for page in pages if between.search(page.read_text("utf-8"))]
    if not marked:
        raise SystemExit(f"no page has the marker <!-- {name} -->")
    for page in marked:
        text = between.sub(lambda _: f"\n{table}\n", page.read_text("utf-8"), count=1)
        page.write_text(text, "utf-8")
