"use strict";
// Draws the report. `overview` holds the headline variables, and `detail` those by date, perhaps on fewer cells.

const { axes, meanings, headline, statuses, overview, detail } = JSON.parse(document.getElementById("data").textContent);
const COLOURS = {
  optimal: "#0072b2", threshold: "#009e73", best_fixed: "#e69f00", hindsight: "#8c8c8c", observed: "#cc79a7",
  paid_up: "#0072b2", surrender: "#d55e00",
};
const DASHES = { threshold: "dash", best_fixed: "dot" };
const strategies = overview.labels.strategy;
const options = overview.labels.option;
const chosen = {}; // a position in the overview, for each axis and for the option
let withHindsight = strategies?.length === 1;

for (const set of [overview, detail]) {
  for (const variable of Object.values(set.variables)) {
    variable.values = new Float32Array(Uint8Array.from(atob(variable.values), (c) => c.charCodeAt(0)).buffer);
  }
}

function read(set, name, at) {
  const variable = set.variables[name];
  if (!variable) return null;
  const value = variable.values[variable.dims.reduce((offset, dim) => offset * set.labels[dim].length + at[dim], 0)];
  return Number.isNaN(value) ? null : value;
}

function along(set, name, dim, at) {
  const series = (n) => set.labels[dim].map((_, k) => read(set, n, { ...at, [dim]: k }));
  return { x: set.labels[dim].map(asText), y: series(name), error: series(`${name}_stderr`).map((e) => 2 * (e ?? 0)) };
}

// Plotly reads tags in its labels.
function asText(label) {
  return typeof label === "string" ? label.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;") : label;
}

// Long labels, such as files' paths, would leave no room for the chart.
function shortened(label) {
  const letters = label.match(/&\w+;|./gsu) ?? [];
  return letters.length > 20 ? `${letters.slice(0, 7).join("")}…${letters.slice(-12).join("")}` : label;
}

function figure(value, stderr) {
  if (value === null) return "–";
  if (!stderr || stderr < 1e-6 * Math.abs(value)) return String(Number(value.toPrecision(6)));
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(stderr)), 0), 7);
  return `${value.toFixed(decimals)} ± ${stderr.toFixed(decimals)}`;
}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function section(title, text) {
  const main = document.getElementById("charts");
  add(main, "h2", { textContent: title });
  if (text) add(main, "p", { textContent: text });
  return add(main, "div", { className: "charts" });
}

function table(parent, headings, rows) {
  parent.className = "";
  const element = add(parent, "table");
  [headings, ...rows].forEach((cells, n) => {
    const row = add(element, "tr");
    for (const cell of cells) add(row, n ? "td" : "th", { textContent: cell });
  });
}

function plot(parent, traces, xTitle, yTitle, layout = {}) {
  const x = traces[0]?.x ?? [];
  const xaxis = { title: { text: xTitle }, automargin: true, type: typeof x[0] === "string" ? "category" : "linear" };
  if (xaxis.type === "linear" && traces.at(-1).x.length <= 10) xaxis.tickvals = traces.at(-1).x;
  if (xaxis.type === "category") xaxis.labelalias = Object.fromEntries(x.map((label) => [label, shortened(label)]));
  const yaxis = { title: { text: yTitle }, automargin: true };
  if (traces[0]?.type === "heatmap" && traces[0].y.length <= 10) yaxis.tickvals = traces[0].y;
  const element = add(parent, "div", { className: "chart" });
  // Drawn once the page is laid out, so that it takes its final width.
  queueMicrotask(() => Plotly.newPlot(element, traces, {
    margin: { t: 34, r: 12, b: 48, l: 60 },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    xaxis,
    yaxis,
    ...layout,
  }, { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] }));
}

function curve({ x, y, error }, name, showlegend) {
  const color = COLOURS[name] ?? COLOURS.optimal;
  const main = { name, showlegend, legendgroup: name, marker: { color, size: 6 } };
  if (typeof x[0] === "string") {
    return [{ ...main, x, y, mode: "markers", error_y: { array: error, color } }];
  }
  const order = x.map((_, k) => k).sort((a, b) => x[a] - x[b]);
  const bands = [[]]; // one for each run of cells that have a value
  for (const k of order) y[k] === null ? bands.push([]) : bands.at(-1).push(k);
  return [
    ...bands.filter((band) => band.length > 1).map((band) => ({
      x: [...band, ...[...band].reverse()].map((k) => x[k]),
      y: [...band.map((k) => y[k] + error[k]), ...[...band].reverse().map((k) => y[k] - error[k])],
      mode: "none", fill: "toself", fillcolor: `${color}33`, hoverinfo: "skip", showlegend: false, legendgroup: name,
    })),
    {
      ...main, x: order.map((k) => x[k]), y: order.map((k) => y[k]), mode: x.length > 60 ? "lines" : "lines+markers",
      line: { color, dash: DASHES[name] }, text: order.map((k) => figure(y[k], error[k] / 2)), hovertemplate: "%{x}: %{text}",
    },
  ];
}

function shownStrategies() {
  return strategies.map((name, strategy) => ({ name, strategy })).filter(({ name }) => withHindsight || name !== "hindsight");
}

function cellFigure(name, at) {
  return figure(read(overview, name, at), read(overview, `${name}_stderr`, at));
}

function drawCell() {
  const status = statuses[read(overview, "status", chosen)];
  const scalars = headline.filter((name) => overview.variables[name].dims.length === axes.length);
  const figures = scalars.map((name) => `${name} ${cellFigure(name, chosen)}`);
  add(document.getElementById("charts"), "p", status === "ok"
    ? { className: "cell", textContent: figures.length ? `In this cell: ${figures.join(" · ")}` : "" }
    : { className: "cell warning", textContent: `This cell has no values: it is ${status}.` });
}

function drawAgainstAxes(name) {
  const varying = axes.filter((axis) => overview.labels[axis].length > 1);
  if (!varying.length) return;
  const { dims, meaning } = overview.variables[name];
  const byStrategy = dims.includes("strategy");
  const subject = byStrategy ? `Value of ${options[chosen.option]}` : meaning[0].toUpperCase() + meaning.slice(1);
  const parent = section(`${subject}, against each axis`, [
    varying.length > 1 ? "The other axes are held as chosen above." : "",
    byStrategy ? "Lines overlap where strategies agree, and a band may be thinner than its line." : "",
  ].join(" "));
  if (varying.length % 3) parent.classList.add("pairs");
  for (const axis of varying) {
    const traces = byStrategy
      ? shownStrategies()
          .map(({ name: label, strategy }) => [along(overview, name, axis, { ...chosen, strategy }), label])
          .filter(([series]) => series.y.some((y) => y !== null))
          .flatMap(([series, label]) => curve(series, label, true))
      : curve(along(overview, name, axis, chosen), name, false);
    const explained = `${axis} (${meanings[axis]})`;
    if (traces.length) plot(parent, traces, axis === meanings[axis] || explained.length > 46 ? axis : explained, name);
  }
}

function drawStrategies() {
  const parent = section("Strategies side by side",
    "optimal is the option's value. hindsight sees the future, so it is a bound and not a price.");
  plot(parent, shownStrategies().map(({ name, strategy }) => {
    const { x, y, error } = along(overview, "value", "option", { ...chosen, strategy });
    return { type: "bar", name, x, y, error_y: { array: error, thickness: 1 }, marker: { color: COLOURS[name] } };
  }), "", "value", { showlegend: true });
  table(add(parent, "div"), ["option", ...strategies], options.map((name, option) =>
    [name, ...strategies.map((_, strategy) => cellFigure("value", { ...chosen, option, strategy }))]));
  parent.classList.add("beside");
}

function drawObserved() {
  const [optimal, observed] = ["optimal", "observed"].map((name) => strategies.indexOf(name));
  if (optimal < 0 || observed < 0) return;
  const rows = options.flatMap((name, option) => {
    const [best, seen] = [optimal, observed].map((strategy) => ({ ...chosen, option, strategy }));
    if (read(overview, "value", seen) === null) return [];
    const loss = read(overview, "value", best) - read(overview, "value", seen);
    const bound = read(overview, "value_stderr", best) + read(overview, "value_stderr", seen);
    return [[name, cellFigure("value", seen), cellFigure("value", best), figure(loss, bound)]];
  });
  table(section("If customers become rational",
    "The insurer loses the distance from observed to optimal. Its ± is the sum of the two errors, an upper bound."),
  ["option", "observed", "optimal", "loss"], rows);
}

function drawSensitivities() {
  const parent = section(`Sensitivities of ${options[chosen.option]}`, "Change in value for one unit of the parameter, with alpha held.");
  table(parent, ["parameter", ...strategies], overview.labels.parameter.map((name, parameter) =>
    [name, ...strategies.map((_, strategy) => cellFigure("sensitivity", { ...chosen, parameter, strategy }))]));
}

function nearestInDetail() {
  const at = {};
  const moved = [];
  for (const axis of axes) {
    const distances = detail.places[axis].map((place) => Math.abs(place - overview.places[axis][chosen[axis]]));
    at[axis] = distances.indexOf(Math.min(...distances));
    if (distances[at[axis]]) moved.push(`${axis} = ${detail.labels[axis][at[axis]]}`);
  }
  return [at, moved.length ? ` Shown for the nearest cell that this page holds: ${moved.join(", ")}.` : ""];
}

function drawByDate() {
  const names = Object.keys(detail.variables).filter((name) => !name.endsWith("_stderr"));
  if (!names.length) return;
  const [at, note] = nearestInDetail();
  const ownDims = (name) => detail.variables[name].dims.slice(axes.length);
  const withValues = (series) => {
    const keep = (list) => list.filter((_, k) => series.y[k] !== null);
    return { x: keep(series.x), y: keep(series.y), error: keep(series.error) };
  };
  const lines = names.filter((name) => ownDims(name).length === 1)
    .flatMap((name) => curve(withValues(along(detail, name, ownDims(name)[0], at)), name, Boolean(options)));
  const parent = options
    ? section("Payoff by exercise year", `The expected payoff of exercising on dates fixed at issue.${note}`)
    : section("Guarantee by year", note);
  if (lines.length) plot(parent, lines, options ? "year of exercise" : "year", options ? "expected payoff" : "guarantee");
  for (const name of names.filter((name) => ownDims(name).length === 2)) {
    const [first, second] = ownDims(name);
    const rows = detail.labels[second].map((y, k) => ({ y, z: along(detail, name, first, { ...at, [second]: k }).y }))
      .filter(({ z }) => z.some((value) => value !== null));
    if (!rows.length) continue;
    const x = detail.labels[first].filter((year) => year < rows.at(-1).y);
    plot(parent, [{
      type: "heatmap", x, y: rows.map(({ y }) => y), z: rows.map(({ z }) => z.slice(0, x.length)), zmid: 0, hoverongaps: false,
      colorscale: [[0, "#d55e00"], [0.5, "#f2f2f2"], [1, "#0072b2"]], colorbar: { thickness: 12, title: { text: "payoff" } },
      hovertemplate: `${first} %{x}, ${second} %{y}: %{z:.4g}<extra></extra>`,
    }], first, second, { title: { text: name, font: { size: 14 } } });
  }
}

function draw() {
  document.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  document.getElementById("charts").replaceChildren();
  drawCell();
  const valued = statuses[read(overview, "status", chosen)] === "ok";
  if (strategies && valued) {
    drawStrategies();
    drawObserved();
  }
  const [main, ...others] = [...headline].reverse();
  drawAgainstAxes(main);
  if (valued) drawByDate();
  if (valued && overview.variables.sensitivity) drawSensitivities();
  others.forEach(drawAgainstAxes);
}

function redraw() {
  const top = window.scrollY;
  draw();
  window.scrollTo(0, top);
}

// Start from the first cell that has values.
let first = Math.max(overview.variables.status.values.indexOf(statuses.indexOf("ok")), 0);
for (const axis of [...axes].reverse()) {
  chosen[axis] = first % overview.labels[axis].length;
  first = Math.floor(first / overview.labels[axis].length);
}
chosen.option = 0;
const form = document.getElementById("slice");
for (const dim of options ? [...axes, "option"] : axes) {
  const menu = add(add(form, "label", { textContent: dim }), "select", { name: dim });
  for (const label of overview.labels[dim]) add(menu, "option", { textContent: label });
  menu.selectedIndex = chosen[dim];
  menu.onchange = () => { chosen[dim] = menu.selectedIndex; redraw(); };
}
if (strategies?.includes("hindsight") && !withHindsight) {
  const label = add(form, "label");
  add(label, "input", { type: "checkbox", onchange: (event) => { withHindsight = event.target.checked; redraw(); } });
  label.append(" chart hindsight too");
}
draw();
