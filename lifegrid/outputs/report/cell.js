// The part of the report on one cell: one contract, or one policy of a book.

const guarantees = (at) => along(overview, "year", at, (here) => figure(overview, "guarantee", here)).filter(({ value }) => value !== null);

function guaranteeInWords(at) {
  const texts = guarantees(at).map(({ value }) => `${fixed(100 * value, 2)}%`);
  const steps = texts.map((text, k) => (k ? `${text} from year ${overview.numbers.year[k]}` : text));
  return steps.filter((_, k) => texts[k] !== texts[k - 1]).join(", ") || "–";
}

function drawGuarantee(at) {
  const figures = guarantees(at);
  const years = overview.numbers.year.slice(0, figures.length);
  const words = guaranteeInWords(at);
  const constant = !words.includes("from");
  const parent = section("Guarantee by year", [constant ? `The guaranteed rate is ${words} in every year.` : `The guaranteed rate is ${words}.`], "charts pairs");
  if (constant) return;
  plot(parent, "", [{ type: "bar", name: "", x: years, y: valuesOf(figures), marker: { color: PALETTE[0] }, ...hovering(figures, years) }],
    yearAxis("policy year", years), valueAxis("guaranteed rate", true), { height: 240 });
}

function drawTrigger(at) {
  const figures = along(overview, "year", at, (here) => figure(overview, "surrender_trigger", here));
  const found = figures.flatMap(({ value }, k) => (value === null ? [] : [k]));
  const parent = section("Surrender trigger", [found.length
    ? "The one-year interest rate above which an optimal policyholder surrenders on that year's anniversary, with the rest of the policy's state at its mean. A year is empty if no likely rate is a trigger."
    : "No likely interest rate is a trigger for this policy, in any year."]);
  if (!found.length) return;
  const part = (list) => list.slice(found[0], found.at(-1) + 1);
  const years = part(overview.numbers.year);
  if (isConstant(figures)) return say(`It is ${inWords(figures[found[0]])}, in year ${found.map((k) => overview.numbers.year[k]).join(", ")}.`);
  plot(parent, "", curve(years, years, part(figures), "", false), yearAxis("years after the valuation date", years), valueAxis("one-year rate", true), { height: 250 });
}

function drawExercise(at, note) {
  const series = shownStrategies()
    .map(({ name, strategy }) => [name, along(detail, "year", { ...at, strategy }, (here) => figure(detail, "exercise_probability", here))])
    .filter(([, figures]) => figures.some(({ value }) => value !== null));
  if (!series.length) return;
  const end = 1 + series[0][1].findLastIndex(({ value }) => value !== null);
  const years = detail.numbers.year.slice(0, end);
  // A date that is certain is told in words: its bar would dwarf the others.
  const certain = (figures) => figures.findIndex(({ value }) => value > 1 - 1e-6);
  const spread = series.filter(([, figures]) => certain(figures) < 0 && figures.some(({ value }) => value));
  const ever = series.map(([name, figures]) => (certain(figures) >= 0 ? `${name} always, in year ${years[certain(figures)]}`
    : `${name} ${inWords({ value: valuesOf(figures).reduce((a, b) => a + b, 0), rate: true })}`));
  const parent = section(`When ${options[at.option]} is exercised`,
    [`The probability of a first exercise in each year, for a life that survives. Over all these years: ${ever.join("; ")}.`, note]);
  if (isConstant(spread.flatMap(([, figures]) => figures))) return;
  plot(parent, "", spread.map(([name, figures]) => ({
    type: "bar", name, x: years, y: valuesOf(figures.slice(0, end)), marker: { color: COLOURS[name] }, ...hovering(figures.slice(0, end), years),
  })), yearAxis("year of exercise", years), valueAxis("exercise probability", true), { showlegend: true });
}

function drawPayoffs(at, note) {
  const datesOf = (name) => detail.variables[name]?.dims.slice(axes.length) ?? [];
  const traces = options.filter((name) => datesOf(name).length === 1).flatMap((name) => {
    const [dim] = datesOf(name);
    const figures = along(detail, dim, at, (here) => figure(detail, name, here));
    const kept = (list) => list.filter((_, k) => figures[k].value !== null);
    return isConstant(figures) ? [] : curve(kept(detail.numbers[dim]), kept(detail.texts[dim]), kept(figures), name, true);
  });
  const maps = options.filter((name) => datesOf(name).length === 2).flatMap((name) => {
    const [first, second] = datesOf(name);
    const rows = detail.numbers[second].map((y, k) => ({ y, figures: along(detail, first, { ...at, [second]: k }, (here) => figure(detail, name, here)) }))
      .filter(({ figures }) => figures.some(({ value }) => value !== null));
    return isConstant(rows.flatMap(({ figures }) => figures)) ? [] : [{ name, first, second, rows }];
  });
  if (!traces.length && !maps.length) return;
  const parent = section("Payoff by exercise year", ["The expected payoff of exercising on dates fixed at issue.", note], "row");
  if (traces.length) {
    plot(parent, maps.length ? "Options with one date" : "", traces, yearAxis("year of exercise", traces.at(-1).x), valueAxis(`payoff (${currency})`, false), { showlegend: true });
  }
  for (const { name, first, second, rows } of maps) {
    const x = detail.numbers[first].filter((year) => year < rows.at(-1).y);
    const y = rows.map((row) => row.y);
    plot(parent, name, [{
      type: "heatmap", x, y, z: rows.map(({ figures }) => valuesOf(figures.slice(0, x.length))), zmid: 0, hoverongaps: false,
      colorscale: [[0, "#d55e00"], [0.5, "#f2f2f2"], [1, "#0072b2"]], colorbar: { thickness: 12, outlinewidth: 0, title: { text: "payoff" } },
      hovertemplate: `${first} %{x}, ${second} %{y}: %{z:,.2f}<extra></extra>`,
    }], yearAxis(first.replace("_year", " in year"), x), yearAxis(second.replace("_year", " in year"), y));
  }
}

function drawSensitivities(at) {
  table(section(`Sensitivities of ${options[at.option]}`, [data.notes.sensitivity]), ["Parameter", ...strategies],
    inner("parameter").map((name, parameter) => [name, ...along(overview, "strategy", { ...at, parameter }, (here) => figure(overview, "sensitivity", here))]),
    { apart: "rows" });
}

function drawByDate() {
  if (!Object.keys(detail.variables).length) return;
  const place = locate(detail);
  if (!place) return say("This page has no room for this policy's figures by year. Make a report with --where case=ID to see them.", "after");
  if (behaviours) drawCashFlows(detail, place.at, place.note, isRate("in_force") ? "share" : "policies");
  if (detail.variables.exercise_probability) drawExercise(place.at, place.note);
  if (options) drawPayoffs(place.at, place.note);
}

function drawCell() {
  if (data.terms) drawPolicyChoice();
  const { at, note } = locate(overview);
  const status = statuses[read(overview, "status", at)];
  const repeats = book?.cases === 1 && book.policies === 1; // the book's part has shown these very numbers
  say(note, "warning");
  if (status !== "ok") {
    say(`This cell has no values: it is ${status} (${glossary.status[status]}).`, "warning");
  } else if (!repeats) {
    if (!book || !behaviours) drawCards(overview, at);
    drawValues(overview, at);
  }
  if (status === "ok" && has(overview, "guarantee", "year")) drawGuarantee(at);
  if (status === "ok" && overview.variables.surrender_trigger) drawTrigger(at);
  if (!repeats) {
    drawStresses(overview, at);
    drawAgainstAxes(overview, at);
  }
  if (status !== "ok") return;
  if (!repeats || !behaviours) drawByDate();
  if (overview.variables.sensitivity) drawSensitivities(at);
}
