"""Results of any shape without running a model, and reports as a browser draws them."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from lifegrid.store.schema import schema_of
from lifegrid.study import load_study

# Notes what the page opens on, then tries the ends of every menu, every switch and a link.
_VISITOR = """<script>(async () => {
  const errors = [], settle = () => new Promise((done) => setTimeout(done));
  window.onerror = window.onunhandledrejection = (error) => { errors.push(String(error.reason ?? error)); };
  await settle();
  const all = (selector) => [...document.querySelectorAll(selector)];
  const box = (element) => element.getBoundingClientRect();
  const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  const seen = {
    summary: document.getElementById("summary").innerText,
    text: main.innerText, drawn: all("main .js-plotly-plot").length,
    captions: all("main figcaption").map((caption) => caption.textContent),
    headings: all("main h2").map((heading) => heading.textContent),
    rows: all("main tr").map((row) => [...row.querySelectorAll(":scope > :not(.error)")]
      .map((c) => c.textContent)),
    ticks: all(".ytick text, .xtick text, .xtitle").map((tick) => tick.textContent),
    menus: Object.fromEntries(all("select").map((menu) => [menu.name, menu.selectedOptions[0].textContent])),
    overlaps: all(".chart").filter((chart) => chart.querySelector(".legend")
      && meet(box(chart.querySelector(".legend")), box(chart.querySelector(".modebar")))).length,
    wide: document.documentElement.scrollWidth > innerWidth,
  };
  Plotly.newPlot = () => {};
  const check = () => /NaN|undefined|null|Infinity/.test(main.innerText + seen.summary)
    && errors.push(main.innerText);
  check();
  for (const name of Object.keys(seen.menus)) {
    for (const end of [0, -1]) {
      const menu = document.getElementsByName(name)[0];
      if (!menu) continue;
      menu.selectedIndex = end && menu.length - 1;
      menu.dispatchEvent(new Event("change"));
      check();
    }
  }
  for (const control of all("input, td button").slice(0, 3)) { control.click(); check(); }
  await settle();
  document.body.textContent = JSON.stringify({ ...seen, errors });
})()</script>"""


def made_up(document, product=None):
    """What a run would give, but with seeded noise for numbers."""
    schema, generator = schema_of(load_study(document, product=product)), np.random.default_rng(0)
    variables = {}
    for name, (dims, attrs) in schema.variables.items():
        shape = (*schema.shape, *schema.row.shapes.get(name, ()))
        values = generator.uniform(0.1, 1, shape) * (1000 if attrs["units"] == "currency" else 0.05)
        values = np.ones(shape, "i1") if name in ("status", "paths") else values
        variables[name] = ((*schema.axes, *dims), values / 100 if name.endswith("_stderr") else values, attrs)
    return xr.Dataset(
        variables, {name: own.variable for name, own in schema.coordinates.items()}, schema.attrs
    )


def page_data(file="page.html"):
    """The data of the whole page, with that of its first part."""
    page = json.loads(re.search(r'type="application/json">(.*?)</script>', Path(file).read_text("utf-8"))[1])
    return page | page["parts"][0]


def unpacked(packed, name):
    variable = packed["variables"][name]
    values = np.frombuffer(base64.b64decode(variable["values"]), "<f8" if packed["double"] else "<f4")
    return values.reshape([len(packed["texts"][dim]) for dim in variable["dims"]])


def visit(file="page.html"):
    """What a reader sees at a laptop's width. No menu may raise an error, or bring out a NaN."""
    if (browser := shutil.which("chromium")) is None:
        pytest.skip("drawing needs Chromium")
    page = Path("visited.html").absolute()
    before, _, after = Path(file).read_text("utf-8").rpartition("</body>")
    page.write_text(f"{before}{_VISITOR}</body>{after}", "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --user-data-dir=profile --dump-dom"
    flags += " --window-size=1366,768 --virtual-time-budget=20000 --enable-logging=stderr"
    flags += " --no-sandbox" if os.geteuid() == 0 else ""
    done = subprocess.run(
        [browser, *flags.split(), page.as_uri()], capture_output=True, text=True, timeout=180
    )
    assert not re.findall(r"CONSOLE.*Uncaught.*", done.stderr)
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.S)[1]))
    assert (seen["errors"], seen["overlaps"], seen["wide"]) == ([], 0, False)
    return seen
