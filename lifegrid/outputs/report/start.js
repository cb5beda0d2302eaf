// The report's menus, and its start. The other scripts come before this one.

function redraw() {
  const top = window.scrollY;
  main.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  main.replaceChildren();
  if (book) drawBook();
  drawCell();
  window.scrollTo(0, top);
}

const preferred = (labels, best) => Math.max(labels.indexOf(best.find((label) => labels.includes(label))), 0);
const form = document.getElementById("slice");

function toggle(name, text) {
  const label = add(form, "label");
  add(label, "input", { type: "checkbox", name, onchange: (event) => { view[name] = event.target.checked; redraw(); } });
  label.append(` ${text}`);
}

function drawMenus() {
  form.replaceChildren();
  if (data.name) menu(form, "part", page.parts.map(({ name }) => name), page.parts.indexOf(data), (k) => showPart(page.parts[k]));
  const grid = book?.totals ?? overview;
  for (const axis of axes.filter((name) => name !== "case")) {
    const places = grid.places[axis];
    menu(form, axis, grid.texts[axis], places.indexOf(chosen[axis]), (k) => { chosen[axis] = places[k]; });
  }
  // Only a book's tables and those of stresses are for one strategy.
  for (const dim of ["behaviour", "option", ...(book || grid.places.stress ? ["strategy"] : [])].filter((name) => inner(name)?.length > 1)) {
    menu(form, dim, inner(dim), chosen[dim], (k) => { chosen[dim] = k; });
  }
  if (data.money.length > 1 && book) {
    menu(form, "measure", data.money, data.money.indexOf(view.measure), (k) => { view.measure = data.money[k]; }, "rank and chart");
  }
  if (strategies || (!book && flows?.includes("premiums") && gridOf(grid).length)) toggle("share", "chart as a share of premiums");
  if (strategies?.includes("hindsight") && strategies.length > 1) toggle("hindsight", "chart hindsight too");
}

function showPart(part) {
  data = part;
  ({ axes, about, book, overview, detail } = part);
  [behaviours, strategies, options, flows] = ["behaviour", "strategy", "option", "flow"].map(inner);
  chosen = { ...data.start };
  view = { measure: data.money.at(behaviours ? 0 : -1), share: false, hindsight: false, column: 0 };
  if (behaviours) chosen.behaviour = preferred(behaviours, ["observed", "optimal"]);
  if (strategies) chosen.strategy = preferred(strategies, ["optimal", "threshold", "best_fixed"]);
  if (options) chosen.option = 0;
  if (book) chosen.case = overview.places.case[largestFirst()[0] ?? 0];
  drawMenus();
}

main = document.getElementById("summary");
if (page.summary) drawSummary(page.summary);
main = document.getElementById("charts");
document.getElementById("errors").hidden = !page.parts.some((part) => Object.keys(part.overview.variables).some((name) => name.endsWith("_stderr")));
showPart(page.parts[0]);
redraw();
