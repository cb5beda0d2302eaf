"""Made-up books of distinct policies, with about 12 years left."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

BASIS = {"mortality": "soa:3287", "r": 0.03, "sigma": 0.1, "rate_sigma": 0.01, "rate_speed": 0.05}
BASIS |= {"surrender_rates": 0.04, "surrender_response": 3, "surrender_adjustment": -0.02}
BASIS |= {"expense": 60, "expense_inflation": 0.02}


def policies(count):
    generator = np.random.default_rng(count)
    term = generator.choice([20, 25, 30], count)
    months = 12 * term - generator.integers(6 * 12, 18 * 12 + 1, count)
    premium = generator.integers(50, 600, count) * 10
    account = premium * np.ceil(months / 12) * (1 + months / 12 * generator.uniform(0.005, 0.015, count))
    return pd.DataFrame(
        {
            "id": [f"P{number:07}" for number in range(count)],
            "age": generator.integers(20, 56, count),
            "term": term,
            "duration_months": months,
            "premium": premium,
            "account_value": account.round(2),
            "g": generator.choice([0.0025, 0.01, 0.0175, 0.0225, 0.03], count),
            "alpha": generator.choice([0.3, 0.4, 0.5], count),
            "count": generator.integers(1, 10, count),
        }
    )


def saved(folder, count, model="endowment"):
    """Returns the study's path. As unit_linked, the policies have guarantees, and rates are flat."""
    book, basis = policies(count), BASIS
    if model == "unit_linked":
        guarantee = book.premium * book.term
        book = book.drop(columns=["g", "alpha"]).assign(
            maturity_guarantee=guarantee, death_guarantee=guarantee
        )
        basis = {name: x for name, x in BASIS.items() if not name.startswith("rate_")} | {
            "fund_charge": 0.015
        }
    book.to_csv(Path(folder, "book.csv"), index=False)
    lines = [f'model = "{model}"', 'cases.file = "book.csv"']
    lines += [f"parameters.{name} = {value!r}" for name, value in basis.items()]
    Path(folder, "book.toml").write_text("\n".join(lines))
    return Path(folder, "book.toml")


def scenarios(file, count):
    """Writes so many, in thousands, and returns the file."""
    generator, (scenario, month) = np.random.default_rng(count), np.indices((1000, 601)).reshape(2, -1)
    with Path(file).open("wb") as stream:
        for first in range(0, count, 1000):
            logs = np.cumsum(generator.normal(0.025 / 12, 0.1 / 12**0.5, (1000, 600)), axis=1)
            columns = {"scenario": first + scenario, "month": month, "deflator": np.exp(-0.03 * month / 12)}
            columns["index"] = np.exp(np.pad(logs, [(0, 0), (1, 0)])).ravel()
            columns["rate"] = np.full(len(month), np.expm1(0.03))
            csv.write_csv(pa.table(columns), stream, csv.WriteOptions(include_header=not first))
    return file
