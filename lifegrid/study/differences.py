"""How two described studies differ."""

from collections.abc import Mapping
from typing import Any

from lifegrid.study.axes import shown


def flattened(description: Mapping[str, Any]) -> dict[str, Any]:
    """A description with one level of keys, such as parameters.r."""
    flat: dict[str, Any] = {}
    for section, content in description.items():
        if isinstance(content, Mapping):
            flat |= {f"{section}.{key}": value for key, value in content.items()}
        else:
            flat[section] = content
    return flat


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A line for each thing that differs between two studies' descriptions."""
    before, after = flattened(old), flattened(new)
    changes = []
    if "product.fingerprint" in before.keys() & after.keys():  # then comments and layout make no difference
        before, after = ({**side, "product.source": "", "product.file": ""} for side in (before, after))
    for key in before | after:
        if before.get(key) == after.get(key):
            continue
        if key.startswith("product."):
            changes += [line for line in ["the product's source changed"] if line not in changes]
        elif not key.startswith("inputs."):
            was, now = (shown(side[key]) if key in side else "not given" for side in (before, after))
            changes.append(f"{key}: {was} -> {now}")
        elif key in before and key in after:
            name = key.removeprefix("inputs.")
            changes.append(f"the contents of {'the cases' if name == 'cases' else name} changed")
    return changes
