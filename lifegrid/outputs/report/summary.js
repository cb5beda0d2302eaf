// The top of a book's report. summary.py has worked out all its figures, which no menu changes.

function groupedBars(parent, { labels, series }) {
  if (series.length === 1) return bars(parent, series[0][0], labels, series[0][1]);
  plot(parent, series.map(([name]) => name).join(" beside ").toLowerCase().replace(/^./, capital), series.map(([name, figures], k) => ({
    type: "bar", orientation: "h", name, y: labels.map((_, n) => n), x: valuesOf(figures), marker: { color: PALETTE[k] }, ...hovering(figures, labels),
  })), valueAxis("", false), { ...labelAxis(labels), autorange: "reversed" }, { showlegend: true, height: 110 + 38 * labels.length });
}

function drawSummary({ cards: figures, notes, sections }) {
  const decimals = decimalsFor(figures.slice(1).map(([, own]) => own));
  if (figures.length) cards(figures.map(([title, own], k) => [title, ...written(own, k ? decimals : undefined)]));
  for (const note of notes) say(note, "warning");
  for (const { title, texts, tables, bars: chart, lines } of sections) {
    const parent = section(title, texts);
    for (const { headings, rows, sums } of tables) table(parent, headings, rows, { sums });
    groupedBars(parent, chart);
    if (lines) {
      const traces = lines.series.flatMap(([name, own], k) => curve(lines.years, lines.years, own, name, true, PALETTE[k]));
      plot(parent, lines.caption, traces, yearAxis("years after the valuation date", lines.years), valueAxis(currency, false), { showlegend: true, height: 330 });
    }
  }
}
