"""The provenance that a store records: its study, how its inputs were read, and its product's source."""

import json
from typing import Any

import xarray as xr

from lifegrid.results.selection import study_of
from lifegrid.study.differences import flattened


def readings(dataset: xr.Dataset) -> dict[str, str]:
    """How each input was read. Empty for a store from before this was kept."""
    return dict(json.loads(dataset.attrs.get("readings", "{}")))


def assumptions(dataset: xr.Dataset) -> list[tuple[str, str]]:
    """The study and its provenance, as names and values. A product's source is left to `product_text`."""
    libraries = ", ".join(
        f"{name} {version}" for name, version in json.loads(dataset.attrs["libraries"]).items()
    )
    facts = {
        key: value
        for key, value in flattened(study_of(dataset)).items()
        if key.partition(".")[0] not in ("axes", "product") and value not in (None, [])
    }
    facts |= {f"read {name}": line for name, line in readings(dataset).items()}
    facts |= {
        "method": dataset.attrs.get("methods", facts["method"]),
        "lifegrid": dataset.attrs["lifegrid_version"],
        "libraries": libraries,
        "fingerprint": dataset.attrs["fingerprint"],
    }
    return [
        (key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for key, value in facts.items()
    ]


def product_text(dataset: xr.Dataset) -> str:
    """A user's product as it was written: its file, or else its formulas and the constants that they use."""
    product: dict[str, Any] = study_of(dataset).get("product", {})
    if "file" in product:
        return str(product["file"])
    try:
        functions = json.loads(product["source"])["functions"]
        constants = {
            f"{name} = {json.dumps(value, ensure_ascii=False)}": None
            for function in functions
            for name, value in function["uses"].items()
            if not isinstance(value, dict) or {"function", "import", "state"}.isdisjoint(value)
        }
        return "\n\n".join(filter(None, ["\n".join(constants), *(f["source"] for f in functions)]))
    except (KeyError, TypeError, ValueError):
        return str(product.get("source", ""))
