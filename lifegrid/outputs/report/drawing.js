"use strict";
// What the report is made of: reading the packed numbers, and drawing figures, tables and charts.
// A "set" holds some variables on some places of each axis. Users' text only ever goes in as textContent.

const page = JSON.parse(document.getElementById("data").textContent);
const { currency, glossary, statuses } = page;
let main; // the element that is being drawn in
// The part of the book that is shown in detail, and the labels of its inner dimensions. start.js sets them.
let data, axes, about, book, overview, detail, behaviours, strategies, options, flows;
let chosen; // a place on each whole axis, and a position in each inner dimension
let view;
const COLOURS = {
  optimal: "#0072b2", threshold: "#009e73", best_fixed: "#e69f00", hindsight: "#8c8c8c", observed: "#cc79a7", hold: "#8c8c8c",
  paid_up: "#0072b2", surrender: "#d55e00",
  premiums: "#009e73", deaths: "#8c8c8c", surrenders: "#e69f00", maturities: "#0072b2", expenses: "#cc79a7", income: "#d55e00", commission: "#56b4e9",
};
const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#8c8c8c"];
const DASHES = { threshold: "dash", best_fixed: "dot", hold: "dot", "no default": "dash" };

for (const part of page.parts) {
  for (const set of [part.overview, part.detail, part.book?.totals, part.book?.flows, ...(part.book?.groups ?? []).map((group) => group.totals)]) {
    for (const variable of Object.values(set?.variables ?? {})) {
      const bytes = Uint8Array.from(atob(variable.values), (c) => c.charCodeAt(0));
      variable.values = new (set.double ? Float64Array : Float32Array)(bytes.buffer);
    }
  }
}

function read(set, name, at) {
  const variable = set.variables[name];
  if (!variable || (name.startsWith("option_value_upper") && behaviours[at.behaviour] !== "optimal")) return null;
  const value = variable.values[variable.dims.reduce((offset, dim) => offset * set.texts[dim].length + at[dim], 0)];
  return Number.isFinite(value) ? value : null;
}

// Where the chosen cell is in a set. If the set lacks it, the nearest one, and a note that says so.
function locate(set) {
  const at = { ...chosen };
  const moved = [];
  for (const [axis, places] of Object.entries(set.places)) {
    const distances = places.map((place) => Math.abs(place - chosen[axis]));
    at[axis] = distances.indexOf(Math.min(...distances));
    if (distances[at[axis]] && axis === "case") return null;
    if (distances[at[axis]]) moved.push(`${axis} = ${set.texts[axis]?.[at[axis]]}`);
  }
  return { at, note: moved.length ? `Shown for the nearest cell that this page holds: ${moved.join(", ")}.` : "" };
}

const isRate = (name) => about[name]?.unit === "%";
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const named = (name) => capital(name.replace(/_used$/, "").replaceAll("_", " "));
const has = (set, name, dim) => Boolean(set.variables[name]?.dims.includes(dim));
const inner = (dim) => (axes.includes(dim) ? undefined : overview.texts[dim]);
const explained = (dim, labels) => labels.map((label) => `${label}: ${glossary[dim][label]}.`).join(" ");

// A "figure" is a number with its error.
function figure(set, name, at) {
  return { value: read(set, name, at), error: read(set, `${name}_stderr`, at), rate: isRate(name) };
}

// A figure over the present value of the premiums.
function share(set, name, at) {
  if (name === "value" && set.variables.value_ratio) return figure(set, "value_ratio", at);
  const flow = inner("flow")?.indexOf("premiums") ?? -1;
  const premiums = flow < 0 ? read(set, "premiums_pv", at) : -read(set, "present_value", { ...at, flow });
  const value = read(set, name, at);
  return { value: premiums > 0 && value !== null ? value / premiums : null, rate: true };
}

function fixed(number, decimals) {
  const text = Math.abs(number).toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return number < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}

// The same for figures that stand together, so that their points line up.
function decimalsFor(figures) {
  const largest = Math.max(0, ...figures.map(({ value }) => Math.abs(value ?? 0)));
  if (figures.some(({ rate }) => rate)) return largest > 0 && largest < 0.001 ? 4 : 2;
  if (figures.every(({ whole, value }) => whole && Number.isInteger(value))) return 0;
  if (largest >= 100000 || largest === 0) return 0;
  return largest >= 10 ? 2 : Math.min(3 - Math.floor(Math.log10(largest)), 8);
}

function written(shown, decimals = decimalsFor([shown])) {
  const { value, error, rate, signed } = shown;
  if (value === null) return ["–", ""];
  const text = (number) => (rate ? `${fixed(100 * number, decimals)}%` : fixed(number, decimals));
  const bound = error > 0 && /[1-9]/.test(text(error)) ? `± ${text(error)}` : "";
  return [(signed && value > 0 && /[1-9]/.test(text(value)) ? "+" : "") + text(value), bound];
}

const inWords = (shown) => written(shown).join(" ").trim();

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function say(text, className = "") {
  if (text) add(main, "p", { textContent: text, className });
}

function section(title, texts = [], className = "row") {
  add(main, "h2", { textContent: title });
  say(texts.filter(Boolean).join(" "));
  return add(main, "div", { className });
}

function menu(parent, name, labels, selected, choose, title = name) {
  const select = add(add(parent, "label", { textContent: title }), "select", { name });
  for (const label of labels) add(select, "option", { textContent: label });
  select.selectedIndex = selected;
  select.onchange = () => {
    choose(select.selectedIndex);
    redraw();
    document.getElementsByName(name)[0]?.focus({ preventScroll: true });
  };
}

function cards(entries) {
  const parent = add(main, "div", { className: "cards" });
  for (const [title, value, remark] of entries) {
    const card = add(parent, "div", { className: "card", textContent: title });
    add(card, "b", { textContent: value });
    card.append(remark);
  }
}

// A cell is text, an element or a figure. Figures of one unit share their decimals, unless each row or
// each column holds a quantity of its own: `apart` then says which.
function table(parent, headings, rows, { marked = -1, sums = [], apart = "" } = {}) {
  const isFigure = (cell) => typeof cell === "object" && "rate" in cell;
  const element = add(add(parent, "div", { className: "scrolls" }), "table");
  const columns = headings.map((_, k) => rows.map((row) => row[k]).filter(isFigure));
  const head = add(add(element, "thead"), "tr");
  headings.forEach((heading, k) => {
    add(head, "th", { textContent: heading, className: columns[k].length ? "number" : "" });
    if (columns[k].length) add(head, "th", { className: "error" });
  });
  const body = add(element, "tbody");
  rows.forEach((cells, n) => {
    const row = add(body, "tr", { className: n === marked ? "chosen" : sums.includes(n) ? "sum" : "" });
    cells.forEach((cell, k) => {
      if (!columns[k].length) return add(row, "td").append(cell);
      const peers = ({ rows: cells, columns: columns[k] }[apart] ?? columns.flat())
        .filter((other) => isFigure(other) && other.rate === cell.rate && other.whole === cell.whole);
      const [value, error] = isFigure(cell) ? written(cell, decimalsFor(peers)) : [cell, ""];
      add(row, "td", { textContent: value, className: "number" });
      add(row, "td", { textContent: error, className: "error" });
    });
  });
}

// Plotly reads tags in its labels.
function asText(label) {
  return label.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

// Long labels, such as files' paths, would leave no room for the chart.
function shortened(label) {
  const letters = [...label];
  return asText(letters.length > 24 ? `${letters.slice(0, 9).join("")}…${letters.slice(-14).join("")}` : label);
}

function valueAxis(title, rate) {
  return { title: { text: asText(title) }, ...(rate ? { tickformat: ".4~%" } : { exponentformat: "B", separatethousands: true }) };
}

// Labels are placed by position, so that two that look alike stay apart.
function labelAxis(labels, title = "") {
  const every = Math.ceil(labels.length / 30);
  const tickvals = labels.map((_, k) => k).filter((k) => k % every === 0);
  return { title: { text: asText(title) }, tickvals, ticktext: tickvals.map((k) => shortened(labels[k])), showgrid: false, zeroline: false };
}

function yearAxis(title, years) {
  return { title: { text: title }, tickformat: "d", zeroline: false, dtick: years.length > 50 ? 10 : years.length > 12 ? 2 + 3 * (years.length > 24) : 1 };
}

// The toolbar has the strip above the chart to itself, and the legend is below.
function plot(parent, caption, traces, xaxis, yaxis, layout = {}) {
  const frame = add(parent, "figure");
  if (caption) add(frame, "figcaption", { textContent: caption });
  const element = add(frame, "div", { className: "chart" });
  if (layout.height) element.style.height = `${layout.height}px`;
  const common = { automargin: true, ticklabelstandoff: 4, gridcolor: "#e8ecf0", zerolinecolor: "#8794a1" };
  // Drawn once the page is laid out, so that it takes its final width.
  queueMicrotask(() => element.isConnected && Plotly.newPlot(element, traces, {
    margin: { t: 26, r: 16, b: 40, l: 56 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2733" },
    legend: { orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom", traceorder: "normal" },
    xaxis: { ...common, ...xaxis, title: { ...xaxis.title, standoff: 8 } },
    yaxis: { ...common, ...yaxis, title: { ...yaxis.title, standoff: 8 } },
    ...layout,
  }, { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] }));
}

function isConstant(figures) {
  const values = figures.map(({ value }) => value).filter((value) => value !== null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return !values.length || high - low <= 1e-6 * Math.max(Math.abs(low), Math.abs(high)) + 1e-12;
}

const valuesOf = (figures) => figures.map(({ value }) => value);
const whiskers = (figures) => ({ array: figures.map(({ error }) => 2 * (error ?? 0)), thickness: 1, width: 3, color: "#1c2733", visible: figures.some(({ error }) => error) });
const hovering = (figures, labels) => ({ hovertext: figures.map((own, k) => `${asText(String(labels[k]))}: ${inWords(own)}`), hoverinfo: "text+name" });

// One bar for each label, across the page. Nothing is drawn if they are all the same.
function bars(parent, caption, labels, figures, color = PALETTE[0]) {
  if (isConstant(figures)) return;
  plot(parent, caption, [{
    type: "bar", orientation: "h", y: labels.map((_, k) => k), x: valuesOf(figures), name: "", marker: { color },
    error_x: whiskers(figures), ...hovering(figures, labels),
  }], valueAxis("", figures[0].rate), { ...labelAxis(labels), autorange: "reversed" }, { height: 76 + Math.max(26 * labels.length, 70) });
}

// A line with a band of two standard errors. With no `x`, points with whiskers.
function curve(x, labels, figures, name, showlegend, color = COLOURS[name] ?? PALETTE[0]) {
  const common = { name: asText(name), showlegend, legendgroup: name, marker: { color, size: 6 } };
  if (!x) {
    return [{ ...common, x: labels.map((_, k) => k), y: valuesOf(figures), mode: "markers", marker: { color, size: 9 }, error_y: whiskers(figures), ...hovering(figures, labels) }];
  }
  const order = x.map((_, k) => k).sort((a, b) => x[a] - x[b]);
  const bands = [[]]; // one for each run of cells that have a value
  for (const k of order) figures[k].value === null ? bands.push([]) : bands.at(-1).push(k);
  const edge = (k, side) => figures[k].value + 2 * side * (figures[k].error ?? 0);
  const sorted = (list) => order.map((k) => list[k]);
  return [
    ...bands.filter((band) => band.length > 1 && band.some((k) => figures[k].error)).map((band) => ({
      x: [...band, ...[...band].reverse()].map((k) => x[k]),
      y: [...band.map((k) => edge(k, 1)), ...[...band].reverse().map((k) => edge(k, -1))],
      mode: "none", fill: "toself", fillcolor: `${color}33`, hoverinfo: "skip", showlegend: false, legendgroup: name,
    })),
    {
      ...common, x: sorted(x), y: valuesOf(sorted(figures)), mode: x.length > 60 ? "lines" : "lines+markers",
      line: { color, dash: DASHES[name] }, ...hovering(sorted(figures), sorted(labels)),
    },
  ];
}
