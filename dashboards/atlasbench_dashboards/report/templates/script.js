const all = (selector, within = document) => [...within.querySelectorAll(selector)];

function showPage(hash) {
  const links = all("nav a"), chosen = links.find((link) => link.hash === hash) ?? links[0];
  for (const section of all("main > section")) section.hidden = `#${section.id}` !== chosen.hash;
  for (const link of links) link.ariaCurrent = link === chosen;
  scrollTo(0, 0);
}

function sortBy(heading) {
  const table = heading.closest("table");
  const descending = heading.ariaSort === "ascending";
  const byName = heading.classList.contains("name");
  const key = (row) => row.cells[heading.cellIndex].dataset.key;
  const rows = all("tbody tr", table).sort((first, second) => {
    const [a, b] = [key(first), key(second)];
    if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
    return (descending ? -1 : 1) * (byName ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  });
  table.tBodies[0].append(...rows);
  for (const other of all("th", table)) other.ariaSort = null;
  heading.ariaSort = descending ? "descending" : "ascending";
}

function showMethod(select) {
  all(".method", select.closest("section")).forEach((method, index) => {
    method.hidden = index !== select.selectedIndex;
  });
}

// MLflow's frame lets a page go to no address, not even its own.
for (const link of window === top ? [] : all("nav a")) {
  link.onclick = () => (showPage(link.hash), false);
}
onhashchange = () => showPage(location.hash);
for (const heading of all(".sortable th")) heading.onclick = () => sortBy(heading);
for (const select of all("select")) {
  select.onchange = () => showMethod(select);
  showMethod(select);
}
for (const contents of all(".contents")) {
  for (const heading of all("h2", contents.closest("section"))) {
    const link = contents.appendChild(document.createElement("button"));
    link.textContent = heading.textContent;
    link.onclick = () => heading.scrollIntoView();
  }
}
showPage(location.hash);
