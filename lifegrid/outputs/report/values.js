// Sections that serve a book's totals and a single cell alike. `at` is a position in `set`.

const measuresIn = (set) => data.measures.filter((name) => set.variables[name]);
const noDefault = (name) => `${name.replace(/_used$/, "")}_no_default`;
const along = (set, dim, at, get) => set.texts[dim].map((_, k) => get({ ...at, [dim]: k }));
const charted = (set, name, at) => (view.share && data.money.includes(name) ? share : figure)(set, name, at);
const unitOf = (name) => (view.share && data.money.includes(name) ? "share of premiums" : isRate(name) ? "" : about[name].unit.replace("currency", currency));

function shownStrategies() {
  const wanted = (name) => view.hindsight || name !== "hindsight" || strategies.length === 1;
  return strategies.map((name, strategy) => ({ name, strategy })).filter(({ name }) => wanted(name));
}

// The choices that a table stands under, such as "observed, base".
function under(set, at, but = []) {
  const inside = ["option", "strategy", "behaviour"].filter((dim) => inner(dim) && !but.includes(dim));
  const parts = inside.map((dim) => `${dim} ${inner(dim)[at[dim]]}`);
  if (set.places.stress && !but.includes("stress")) parts.push(`stress ${set.texts.stress[at.stress]}`);
  return parts.length ? `For ${parts.join(", ")}.` : "";
}

function drawCards(set, at, first = []) {
  const qualifier = behaviours ? `, ${behaviours[at.behaviour]}` : "";
  const names = measuresIn(set).slice(0, behaviours ? 3 : undefined); // a product's own sums are in the table
  const figures = names.map((name) => figure(set, name, at));
  const entries = names.map((name, k) => [
    has(set, name, "strategy") ? `Value of ${options[at.option]}, ${strategies[at.strategy]}`
      : name.startsWith("alpha") ? "Participation rate, alpha" : named(name) + qualifier,
    ...written(figures[k], decimalsFor(behaviours ? figures : [figures[k]])),
  ]);
  if (strategies) entries.push(["The same, as a share of premiums", ...written(share(set, "value", at))]);
  cards([...first, ...entries]);
}

function drawBehaviours(set, at) {
  const names = measuresIn(set);
  const by = (get) => along(set, "behaviour", at, get);
  const whose = set === overview ? "" : " of the book";
  const parent = section(`Liability, time value and option value${whose}, by behaviour`, [book && set === overview ? "" : explained("behaviour", behaviours)]);
  const rows = names.map((name) => [named(name), ...by((here) => figure(set, name, here))]);
  // Most of a book's value comes from premiums already paid, so a share of those to come would mislead.
  for (const name of book ? [] : ["time_value", "option_value"].filter((own) => names.includes(own))) {
    const shares = by((here) => share(set, name, here));
    if (shares.some(({ value }) => value !== null)) rows.push([`${named(name)}, share of premiums`, ...shares]);
  }
  table(parent, ["", ...behaviours], rows);
  // Liabilities are too alike for bars to tell them apart.
  const drawn = view.measure === "liability" && names.includes("option_value") ? "option_value" : view.measure;
  bars(parent, named(drawn), behaviours, by((here) => charted(set, drawn, here)), behaviours.map((name) => COLOURS[name]));
  if (!book || set !== overview) say(names.map((name) => `${named(name)}: ${about[name].text}.`).join(" ") + (rows.length > names.length ? " Shares are of the present value of future premiums under that behaviour." : ""), "after");
  say(data.notes.option_value_upper, "after");
  if (!set.variables.present_value) return;
  const parts = flows.map((name, flow) => [named(name), ...by((here) => figure(set, "present_value", { ...here, flow }))]);
  const whole = page.allFlows && names.includes("liability");
  const below = section("What the liability is made of", ["Present values. Premiums are negative, since they come in."]);
  table(below, ["", ...behaviours], whole ? [...parts, rows[0]] : parts, { sums: whole ? [parts.length] : [] });
  bars(below, `Present values, ${behaviours[at.behaviour]}`, flows, parts.map((row) => row[1 + at.behaviour]), flows.map((name) => COLOURS[name] ?? PALETTE[0]));
}

function drawStrategies(set, at) {
  const parent = section("Strategies side by side", book && set === overview ? []
    : [explained("strategy", strategies), "Shares are of the present value of the premiums paid under that strategy."]);
  const rows = (get) => options.map((name, option) => [name, ...along(set, "strategy", { ...at, option }, (here) => get(set, "value", here))]);
  const tables = add(parent, "div");
  table(tables, ["Value", ...strategies], rows(figure), { marked: options.length > 1 ? at.option : -1 });
  add(tables, "br");
  table(tables, ["Share of premiums", ...strategies], rows(share));
  const series = shownStrategies().map(({ name, strategy }) => [name, along(set, "option", { ...at, strategy }, (here) => charted(set, "value", here))]);
  if (isConstant(series.flatMap(([, figures]) => figures))) return;
  plot(parent, "", series.map(([name, figures]) => ({
    type: "bar", name, x: options.map((_, k) => k), y: valuesOf(figures), error_y: whiskers(figures), marker: { color: COLOURS[name] }, ...hovering(figures, options),
  })), labelAxis(options), valueAxis(view.share ? "share of premiums" : `value (${currency})`, view.share), { showlegend: true });
}

function drawObserved(set, at) {
  const [optimal, observed] = ["optimal", "observed"].map((name) => strategies.indexOf(name));
  if (optimal < 0 || observed < 0) return;
  const rows = options.flatMap((name, option) => {
    const [best, seen] = [optimal, observed].map((strategy) => figure(set, "value", { ...at, option, strategy }));
    return seen.value === null ? [] : [[name, seen, best, { ...best, value: best.value - seen.value, error: best.error + seen.error }]];
  });
  if (!rows.length) return;
  table(section("If customers become rational",
    ["The insurer loses the distance from observed to optimal. Its ± is the sum of the two errors, an upper bound."]),
  ["Option", "observed", "optimal", "Loss"], rows);
}

function drawNoDefault(set, at) {
  const rows = measuresIn(set).filter((name) => set.variables[noDefault(name)]).map((name) => {
    const [own, safe] = [name, noDefault(name)].map((variable) => figure(set, variable, at));
    const gap = own.value === null || safe.value === null ? null : own.value - safe.value;
    const relative = { value: gap === null || !safe.value ? null : gap / Math.abs(safe.value), rate: true, signed: true };
    return [named(name), own, safe, { ...own, value: gap, signed: true }, relative];
  });
  table(section("Against an insurer that cannot default", ["That insurer has no put, and sets its own best price. The price is for cover of 1."]),
    ["", "May default", "No default", "Difference", "Relative"], rows, { apart: "rows" });
}

function drawValues(set, at) {
  if (behaviours) drawBehaviours(set, at);
  if (strategies && set.variables.value) {
    drawStrategies(set, at);
    drawObserved(set, at);
  }
  if (set.variables.profit_no_default) drawNoDefault(set, at);
}

function drawStresses(set, at) {
  const labels = set.places.stress ? set.texts.stress : [];
  if (labels.length < 2) return;
  const base = labels.indexOf("base");
  const change = (name, here) => {
    const [now, before] = [here, { ...here, stress: base }].map((place) => read(set, name, place));
    // A total brings its own change, which is empty where a stress values other cases than base does.
    const value = set.variables[`${name}_change`] ? read(set, `${name}_change`, here) : now === null || before === null ? null : now - before;
    return { value, error: read(set, `${name}_change_stderr`, here), rate: isRate(name), signed: true };
  };
  const uneven = !isConstant(along(set, "stress", at, (here) => figure(set, "cases_valued", here)));
  const parent = section(base < 0 ? "Stresses" : "Stresses against base", [
    under(set, at, ["stress"]),
    base < 0 ? "This slice has no base to compare with." : "All stresses share base's random numbers, so a change has less noise than the ± beside it suggests.",
    uneven ? "Where a stress values other cases than base does, no change is given." : "",
  ], "");
  for (let first = 0; first < measuresIn(set).length; first += 3) { // as many as fit across the page
    const names = measuresIn(set).slice(first, first + 3);
    const rows = along(set, "stress", at, (here) => [labels[here.stress], ...names.flatMap((name) =>
      [figure(set, name, here), ...(base < 0 ? [] : [here.stress === base ? "" : change(name, here)])])]);
    if (first) add(parent, "br");
    table(parent, ["Stress", ...names.flatMap((name) => [named(name), ...(base < 0 ? [] : ["Change"])])], rows,
      { marked: at.stress, apart: behaviours ? "" : "columns" });
  }
  if (base < 0 || (book && set === overview)) return;
  const charts = add(parent, "div", { className: "charts after" });
  const others = (list) => list.filter((_, k) => k !== base);
  for (const name of data.money.slice(0, 6)) {
    bars(charts, `Change in ${named(name).toLowerCase()}`, others(labels), others(along(set, "stress", at, (here) => change(name, here))));
  }
}

function drawCashFlows(set, at, note, unit) {
  const years = set.numbers.year;
  const series = set.variables.cash_flow ? flows.map((name, flow) => [name, along(set, "year", { ...at, flow }, (here) => figure(set, "cash_flow", here))]) : [];
  const paying = series.filter(([, figures]) => figures.some(({ value }) => value));
  if (!paying.length) return;
  const end = 1 + Math.max(...paying.map(([, figures]) => figures.findLastIndex(({ value }) => value)));
  const x = years.slice(0, end);
  const net = x.map((_, k) => ({ value: paying.reduce((sum, [, figures]) => sum + figures[k].value, 0), rate: false }));
  const parent = section("Cash flows by year", [under(set, at), "Expected, and not discounted. What the insurer pays is positive. Year 0 is the valuation date itself.", note]);
  const xaxis = yearAxis("years after the valuation date", x);
  plot(parent, "Cash flows", [
    ...paying.map(([name, figures]) => ({ type: "bar", name, x, y: valuesOf(figures.slice(0, end)), marker: { color: COLOURS[name] }, ...hovering(figures.slice(0, end), x) })),
    ...(page.allFlows ? curve(x, x, net, "net", true, "#1c2733") : []),
  ], xaxis, valueAxis(currency, false), { barmode: "relative", showlegend: true, height: 330 });
  parent.lastChild.style.flexGrow = 8;
  const left = behaviours.map((name, behaviour) =>
    [name, along(set, "year", { ...at, behaviour }, (here) => ({ ...figure(set, "in_force", here), rate: unit === "share" })).slice(0, end)]);
  if (left.every(([, figures]) => isConstant(figures))) return;
  plot(parent, "Policies left at the year's end", left.flatMap(([name, figures]) => curve(x, x, figures, name, true)),
    xaxis, { ...valueAxis(unit, unit === "share"), rangemode: "tozero" }, { showlegend: true, height: 330 });
}

function axisOf(set, axis) {
  const { text, unit } = about[axis];
  const suffix = unit ? ` (${unit})` : "";
  const long = (text.startsWith(`${axis} `) ? text : `${axis}: ${text}`) + suffix;
  const title = text && long.length <= 54 ? long : axis + suffix;
  const x = set.numbers[axis];
  if (!x) return labelAxis(set.texts[axis], axis);
  return { ...valueAxis(title, isRate(axis)), zeroline: false, ...(x.length <= 9 ? { tickvals: x, ticktext: set.texts[axis] } : {}) };
}

// The lines of one variable's chart: each has a name, a variable and a position.
function linesOf(set, name, at) {
  if (has(set, name, "strategy")) return shownStrategies().map(({ name: label, strategy }) => [label, name, { ...at, strategy }]);
  if (has(set, name, "behaviour")) return behaviours.map((label, behaviour) => [label, name, { ...at, behaviour }]);
  const safe = noDefault(name);
  return set.variables[safe] ? [["may default", name, at], ["no default", safe, at]] : [["", name, at]];
}

const gridOf = (set) => axes.filter((axis) => axis !== "case" && axis !== "stress" && set.texts[axis].length > 1);

// An axis of a few words makes a better table than a chart, where each variable is one number.
const isTabled = (set, axis) => !strategies && !behaviours && !set.numbers[axis] && set.texts[axis].length <= 6;

function drawAgainstAxes(set, at) {
  const varying = gridOf(set).filter((axis) => !isTabled(set, axis));
  const names = measuresIn(set);
  for (const axis of gridOf(set).filter((own) => isTabled(set, own))) {
    const rows = names.map((name) => [named(name), ...along(set, axis, at, (here) => figure(set, name, here))]);
    if (has(set, "guarantee", "year")) rows.splice(1, 0, ["Guarantee", ...along(set, axis, at, (here) => guaranteeInWords(here))]);
    table(section(`By ${axis}`, [about[axis].text && `${capital(about[axis].text)}.`]), ["", ...set.texts[axis]], rows, { apart: "rows" });
  }
  if (!varying.length) return;
  const subjects = strategies ? [...names].reverse() : names;
  const parent = section(varying.length > 1 ? "Against each axis" : `Against ${varying[0]}`, [
    gridOf(set).length > 1 ? "The other axes are held as chosen above." : "",
    strategies || behaviours ? "Lines overlap where they agree, and a band may be thinner than its line." : "",
  ], "charts");
  const constants = [];
  for (const name of subjects) {
    const subject = has(set, name, "option") ? `Value of ${options[at.option]}` : behaviours ? named(name) : capital(about[name].text);
    const flat = varying.filter((axis) => {
      const lines = linesOf(set, name, at)
        .map(([label, variable, place]) => [label, along(set, axis, place, (here) => charted(set, variable, here))])
        .filter(([, figures]) => figures.some(({ value }) => value !== null));
      if (lines.every(([, figures]) => isConstant(figures))) return lines.some(([, figures]) => figures.filter(({ value }) => value !== null).length > 1);
      const traces = lines.flatMap(([label, figures]) =>
        curve(set.numbers[axis], set.texts[axis], figures, label, label !== "", label === "no default" ? COLOURS.hold : undefined));
      plot(parent, varying.length > 1 ? `${subject}, by ${axis}` : subject, traces, axisOf(set, axis),
        valueAxis(unitOf(name) || name.replace(/_used$/, ""), lines[0][1][0].rate), { showlegend: lines[0][0] !== "" });
      return false;
    });
    if (flat.length) constants.push(`${subject} does not change with ${flat.join(" or ")}.`);
  }
  if ([1, 2, 4].includes(parent.children.length) || varying.length % 2 === 0) parent.classList.add("pairs");
  say(constants.join(" "));
}
