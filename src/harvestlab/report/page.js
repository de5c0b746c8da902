// A link to a folded section opens it, whether it is on this page or comes from elsewhere.
function unfold(hash) {
  const section = document.getElementById(hash.slice(1));
  if (section) {
    section.open = true;
    section.scrollIntoView();
  }
}
if (location.hash) unfold(location.hash);
addEventListener("hashchange", () => unfold(location.hash));
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", () => unfold(link.hash));
}

// Paper cannot be unfolded. The style sheet does the same in the browsers that allow it.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  for (const section of folded) section.open = true;
  addEventListener("afterprint", () => folded.forEach((s) => (s.open = false)), { once: true });
});

// A heading sorts its table by the order that each cell carries. Empty cells have none, and go last.
function compare(a, b, sign) {
  if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
  return sign * (a - b);
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const order = (row) => row.cells[heading.cellIndex].dataset.order;
    body.append(...[...body.rows].sort((a, b) => compare(order(a), order(b), sign)));
  });
}

// A table that is wider than the page says so, until it has been scrolled to its end.
for (const box of document.querySelectorAll(".scroll")) {
  const update = () => {
    box.previousElementSibling.hidden = box.scrollLeft + box.clientWidth > box.scrollWidth - 2;
  };
  new ResizeObserver(update).observe(box);
  box.addEventListener("scroll", update);
}
