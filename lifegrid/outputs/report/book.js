// The part of the report on a whole book. Its totals were added up over every case, before any thinning.

const LARGEST = 15;
const counted = (value) => ({ value, rate: false, whole: true });
const inFull = (number) => number.toLocaleString("en-US", { maximumFractionDigits: 2 });

function drawGroups(totalsAt) {
  if (!book.groups.length) return;
  const { column, dim, labels, cases, policies, totals } = book.groups[view.column];
  const { at, note } = locate(totals);
  const parent = section(`Totals by ${column}`, [under(totals, at), note]);
  const chooser = main.insertBefore(document.createElement("p"), parent);
  menu(chooser, "group by", book.groups.map((group) => group.column), view.column, (k) => { view.column = k; }, "Column");
  const sizes = (k) => [counted(cases[k]), ...(book.counted ? [counted(policies[k])] : [])];
  const rows = labels.map((label, k) => [label, ...sizes(k), ...data.money.map((name) => figure(totals, name, { ...at, [dim]: k }))]);
  const whole = ["Whole book", counted(book.cases), ...(book.counted ? [counted(book.policies)] : []),
    ...data.money.map((name) => ({ ...figure(book.totals, name, totalsAt), error: null }))];
  table(parent, [column, "Cases", ...(book.counted ? ["Policies"] : []), ...data.money.map(named)], note ? rows : [...rows, whole], { sums: note ? [] : [rows.length] });
  bars(parent, named(view.measure), labels, along(totals, dim, at, (here) => figure(totals, view.measure, here)));
}

function weighted(name, at) {
  const value = read(overview, name, at);
  return { value: value === null ? null : value * data.terms.counts[at.case], rate: false };
}

// Positions in the overview, of the cases that have a value.
function largestFirst() {
  const { at } = locate(overview);
  const values = valuesOf(along(overview, "case", at, (here) => weighted(view.measure, here)));
  return values.map((_, k) => k).filter((k) => values[k] !== null).sort((a, b) => Math.abs(values[b]) - Math.abs(values[a]));
}

function drawLargest() {
  const { at, note } = locate(overview);
  const ids = overview.texts.case;
  const { counts, columns } = data.terms;
  const order = largestFirst().slice(0, LARGEST);
  if (!order.length) return;
  const total = read(book.totals, view.measure, locate(book.totals).at);
  const rank = (name) => (book.groups.findIndex(({ column }) => column === name) + 1 || Infinity);
  const shown = columns.filter(([name]) => name !== "count").sort((a, b) => rank(a[0]) - rank(b[0]) || 0).slice(0, 4);
  const link = (k) => Object.assign(document.createElement("button"), {
    textContent: ids[k],
    onclick: () => {
      chosen.case = overview.places.case[k];
      redraw();
      document.getElementById("policy").scrollIntoView();
    },
  });
  table(section(`The largest policies, by ${named(view.measure).toLowerCase()}`, [
    under(overview, at), book.counted ? "Each is weighted by its count." : "", note,
    ids.length < book.cases ? `They are ranked among the ${inFull(ids.length)} cases that this page holds, which are the largest where it opens.` : "",
  ]), ["Case", ...shown.map(([name]) => name), ...(book.counted ? ["count"] : []), ...data.money.map(named), "Share of total"],
  order.map((k) => [
    link(k), ...shown.map(([, texts]) => texts[k]), ...(book.counted ? [counted(counts[k])] : []), ...data.money.map((name) => weighted(name, { ...at, case: k })),
    { value: total && !note ? weighted(view.measure, { ...at, case: k }).value / total : null, rate: true },
  ]), { marked: order.indexOf(at.case) });
}

function drawBook() {
  const { totals } = book;
  const { at } = locate(totals);
  const valued = read(totals, "cases_valued", at);
  drawCards(totals, at, [["Policies", inFull(book.policies), book.counted ? `in ${inFull(book.cases)} case${book.cases > 1 ? "s" : ""}` : ""]]);
  if (valued < book.cases) {
    say(`Incomplete: these totals leave out ${inFull(book.cases - valued)} of the ${inFull(book.cases)} cases, which have no value. Cases that lack one here or elsewhere: ${book.unvalued.join(", ")}.`, "warning");
  } else if (book.cases > 1) {
    say(`Totals cover every policy. ${book.errors}`, "after");
  }
  if (valued) {
    drawValues(totals, at);
    drawGroups(at);
  }
  drawStresses(totals, at);
  if (book.flows) {
    const place = locate(book.flows);
    drawCashFlows(book.flows, place.at, place.note, "policies");
  }
  drawAgainstAxes(totals, at);
  if (book.cases > 1) drawLargest();
}

function drawPolicyChoice() {
  const ids = overview.texts.case;
  const k = overview.places.case.indexOf(chosen.case);
  add(main, "h2", { className: "part", id: "policy", textContent: `One policy: ${ids[k]}` });
  const line = add(main, "p");
  menu(line, "case", ids, k, (index) => { chosen.case = overview.places.case[index]; }, "Case");
  line.append(" All below is for a single policy, not weighted by count.");
  if (ids.length < book?.cases) {
    line.append(` This page holds the largest ${inFull(ids.length)} of the ${inFull(book.cases)} cases. For another, make a report with --where case=ID.`);
  }
  const terms = add(main, "div", { className: "terms" });
  for (const [name, texts] of data.terms.columns) {
    const term = add(terms, "div", { title: about[name].text });
    add(term, "span", { textContent: name });
    term.append(texts[k] || "–");
  }
}
