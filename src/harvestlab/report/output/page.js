// A link in the contents unfolds its section.
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", () => {
    document.getElementById(link.hash.slice(1)).open = true;
  });
}

// A heading sorts its table: numbers by value, then text, and empty cells last.
function compare(a, b, sign) {
  const [x, y] = [a, b].map((text) => parseFloat(text.replaceAll(",", "")));
  if (!a || !b) return !a - !b;
  if (isNaN(x) !== isNaN(y)) return isNaN(x) - isNaN(y);
  return sign * (isNaN(x) ? a.localeCompare(b, "en", { numeric: true }) : x - y);
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const text = (row) => row.cells[heading.cellIndex].textContent;
    body.append(...[...body.rows].sort((a, b) => compare(text(a), text(b), sign)));
  });
}
