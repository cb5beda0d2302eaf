"""lifelib's term policies in gaspatchio, which needs Python 3.12 and so runs as a script of its own.

    python gaspatchio_term.py POLICIES.csv MORTALITY.csv RESULTS.parquet

It prints the least CPU seconds of three rounds from file to file, and the book's total liability.
"""

import datetime
import sys
import time

import polars as pl
from gaspatchio import ActuarialFrame
from gaspatchio.assumptions import Table

FLOWS = ["premiums", "deaths", "expenses", "commission"]
BATCH = 20_000  # policies. Each has a list of months in every column, so all at once would fill the memory


def monthly_rates(file):
    wide = pl.read_csv(file).rename(lambda name: name.split()[-1])
    long = wide.unpivot(index="age", variable_name="year", value_name="q").cast({"year": pl.Int64})
    rates = long.with_columns(1 - (1 - pl.col("q")) ** (1 / 12)).rename({"literal": "dying"})
    return Table(
        name="dying", source=rates.drop("q"), dimensions={"age": "age", "year": "year"}, value="dying"
    )


def lapse_rates():
    rates = pl.DataFrame(
        {"year": range(6), "lapsing": [1 - (1 - max(0.1 - 0.02 * t, 0.02)) ** (1 / 12) for t in range(6)]}
    )
    return Table(name="lapsing", source=rates, dimensions={"year": "year"}, value="lapsing")


def value(policies, deaths, lapses):
    af = ActuarialFrame(policies, mode="optimize")
    af.last_month = 12 * af.term - af.duration_months - 1
    af = af.projection.set(
        valuation_date=datetime.date(2027, 1, 1),
        until="term_months",
        until_value="last_month",
        frequency="monthly",
    )
    af.policy_year = (af.duration_months + af.month) // 12
    af.select_year = af.policy_year.clip(upper_bound=5)
    af.attained = af.age + af.policy_year
    af.dying = deaths.lookup(age=af.attained, year=af.select_year)
    af.staying = (1 - af.dying) * (1 - lapses.lookup(year=af.select_year)) * 1.03 ** (-1 / 12)
    af.at_end = af.staying.cum_prod()
    af.weight = af.at_end.projection.previous_period(fill_value=1.0)  # in force, and discounted
    af.claiming = af.weight * af.dying
    af.inflated = af.weight * 1.01 ** (af.month / 12)
    af.first_year = af.weight * (1 - af.policy_year.clip(upper_bound=1))
    af.premiums = af.weight.list.sum() * af.premium / -12
    af.deaths = af.claiming.list.sum() * af.sum_assured * 1.03 ** (-1 / 12)
    af.expenses = af.inflated.list.sum() * 5
    af.commission = af.first_year.list.sum() * af.premium / 12
    return af.select("id", "count", *FLOWS).collect()


if __name__ == "__main__":
    policy_file, mortality_file, result_file = sys.argv[1:]
    tables, seconds = (monthly_rates(mortality_file), lapse_rates()), []
    for _ in range(3):
        start = time.process_time()
        results = pl.concat(value(part, *tables) for part in pl.read_csv(policy_file).iter_slices(BATCH))
        results.write_parquet(result_file)
        seconds.append(time.process_time() - start)
    print(min(seconds), results.select((pl.sum_horizontal(FLOWS) * pl.col("count")).sum()).item())
