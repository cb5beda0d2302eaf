"""A product's formulas, compiled into one function that works on a tile of paths.

The engine calls that function by its address. So the engine is compiled once for all products, and a new
product takes a second or two.
"""

import collections
import hashlib
import inspect
import re
import sys
import threading
import warnings
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core.errors import NumbaError, NumbaWarning
from numba.extending import intrinsic, overload_method, register_jitable, typeof_impl

from lifegrid.errors import InputError
from lifegrid.markets.bonds import CURVE_MONTHS, bond_price
from lifegrid.montecarlo.jit import callback
from lifegrid.montecarlo.sampling import TILE
from lifegrid.projection.cash_flows import COMMON_FLOWS, DEATHS, MATURITIES, cash_flows
from lifegrid.projection.compiler.arithmetic import OPTIONS, CheckedArithmetic
from lifegrid.projection.compiler.capture import Source
from lifegrid.projection.compiler.loading import ConstantTuple, LoadedProduct, code_of
from lifegrid.projection.product import (
    MOST_OWN_FLOWS,
    MOST_SEEN,
    MOST_STATE,
    TIMINGS,
    Period,
    usual_lapse_rate,
)

MOVE, MATURE, MAKE_PAID_UP, SEE, SURRENDER_NOW = range(5)
RATE, CASH_VALUE, FIRST_SEEN = range(3)  # the regressors: these two, and then those that the product shows
MOST_REGRESSORS, MOST_FLOWS = FIRST_SEEN + MOST_SEEN, len(COMMON_FLOWS) + 3 * MOST_OWN_FLOWS
# Fields at fixed offsets let the compiler see that they do not overlap, and so vectorise.
LANE_DATA = np.dtype(
    [
        # What the engine sets before a call
        ("portfolio_return", "f8", TILE),
        ("rate", "f8", TILE),
        # The engine's own: discount factors at the step's start and end
        ("opening", "f8", TILE),
        ("closing", "f8", TILE),
        # What the product changes
        ("state", "f8", (MOST_STATE, TILE)),
        ("lapse_rate", "f8", TILE),
        ("faults", "f8", TILE),  # NaN once a formula has failed on that lane, until the engine clears it
        ("amounts", "f8", (MOST_FLOWS, TILE)),  # by its table of cash flows. MATURE gives those at maturity
        ("regressors", "f8", (MOST_REGRESSORS, TILE)),  # by SEE
        # What the engine sets, the same for all lanes
        ("width", "i8"),  # how many lanes are in use
        ("length", "f8"),
        ("q", "f8"),
        ("premium", "f8"),
        ("month", "i8"),
        ("elapsed", "i8"),  # this and the rest are for `bond_price`
        ("rate_speed", "f8"),
        ("log_bonds", "f8", CURVE_MONTHS),
        ("rate_variances", "f8", CURVE_MONTHS),
    ],
    align=True,
)
_SIGNATURE = numba.void(numba.int64, numba.types.CPointer(numba.float64), numba.types.voidptr)
_compiling = threading.Lock()


@typeof_impl.register(ConstantTuple)
def _type_of_tuple(items: ConstantTuple, context: Any) -> Any:
    """Type a tuple that mixes ints and floats, such as (0, 0.5), as floats, so that it can be indexed."""
    if {type(item) for item in items} == {int, float}:
        return numba.typeof(tuple(map(float, items)))
    return typeof_impl(tuple(items), context)


def _call(typing: Any, address: Any, action: Any, terms: Any, lanes: Any) -> Any:
    """From compiled code: call a product with one policy year's terms, and a record of LANE_DATA."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        numbers = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        given = [arguments[1], numbers, arguments[3]]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in given])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)

    return numba.void(numba.int64, numba.int64, terms, lanes), generate


call: Any = intrinsic(_call)
register_jitable(forceinline=True, **OPTIONS)(usual_lapse_rate)
register_jitable(**OPTIONS)(bond_price)


@overload_method(numba.types.BaseNamedTuple, "bond", jit_options=OPTIONS)  # type: ignore[call-arg]
def _bond(period, years):  # type: ignore[no-untyped-def]
    if period.instance_class is Period:
        return lambda period, years: bond_price(
            numba.carray(period.curve, 1, LANE_DATA)[0], period.rate, float(years)
        )


@register_jitable(forceinline=True, **OPTIONS)
def _period(terms: Any, step: tuple[float, float, float, int, Any], lanes: Any, lane: int) -> Period:
    length, q, premium, month, address = step
    rate, portfolio_return = lanes.rate[lane], lanes.portfolio_return[lane]
    return Period(length, q, premium, portfolio_return, rate, usual_lapse_rate(terms, rate), month, address)


def _tile_function(product: Any) -> Any:
    """Build the callback's Python function, which applies one action, such as MOVE, to a tile's lanes."""

    def act(action: int, numbers: Any, lanes: Any, address: Any) -> None:
        terms, width = product.read_terms(numbers), min(lanes.width, TILE)
        step = lanes.length, lanes.q, lanes.premium, lanes.month, address
        # Times 0, a number adds nothing to `faults`, unless it is NaN or infinite.
        if action == MOVE:
            for lane in range(width):
                before, period = product.read_state(lanes.state, lane), _period(terms, step, lanes, lane)
                policy = product.step(terms, before, period)
                lapse_rate = lanes.lapse_rate[lane] = product.lapse_rate(terms, policy, period)
                death = product.write_amounts(lanes.amounts, lane, terms, before, policy, period)
                state = product.write_state(lanes.state, lane, policy)
                if product.checked:  # in a built-in product any NaN reaches the sums
                    lanes.faults[lane] += 0.0 * (state + lapse_rate + death)
        elif action == MATURE:
            for lane in range(width):
                policy, period = product.read_state(lanes.state, lane), _period(terms, step, lanes, lane)
                lanes.faults[lane] += 0.0 * product.write_last_amounts(
                    lanes.amounts, lane, terms, policy, policy, period
                )
        elif action == SURRENDER_NOW:  # on one lane
            policy, period = product.read_state(lanes.state, 0), _period(terms, step, lanes, 0)
            product.write_surrender_amounts(lanes.amounts, 0, terms, policy, policy, period)
        elif action == MAKE_PAID_UP:
            for lane in range(width):
                policy = product.on_paid_up(terms, product.read_state(lanes.state, lane))
                lanes.faults[lane] += 0.0 * product.write_state(lanes.state, lane, policy)
        else:
            for lane in range(width):
                lanes.regressors[RATE, lane] = lanes.rate[lane]
                shown = product.sees(terms, product.read_state(lanes.state, lane))
                lanes.faults[lane] += 0.0 * product.write_seen(lanes.regressors, lane, shown)

    def formulas(action: int, numbers: Any, address: Any) -> None:
        lanes = numba.carray(address, 1, LANE_DATA)[0]
        try:
            product.act(action, numbers, lanes, address)
        except Exception:  # it cannot leave a callback
            for lane in range(lanes.width):
                lanes.faults[lane] = np.nan

    # Cached machine code from other processes is linked by name. With one name for all products' `act`, a
    # product would run that of whichever was loaded first.
    act.__module__ = product.__name__
    product.act = register_jitable(**OPTIONS)(act)
    return formulas


class CompiledProduct(NamedTuple):
    """A product's formulas as one C callback, with the loaded copy that it was compiled from."""

    callback: Any  # compiled code passes its `address` to `call`, and Python calls its `ctypes`
    loaded: LoadedProduct  # run as Python, it raises where whole numbers fail in machine code


@cache
def compile_product(
    source: Source, terms: tuple[str, ...], state: tuple[str, ...], seen: int, checked: bool
) -> CompiledProduct:
    """Compile a product's formulas into one C callback. Raises InputError, with the user's own line.

    `terms` and `state` name their numbers, `seen` counts those of `sees`, and `checked` asks for
    `arithmetic`'s stand-ins.
    """
    key = hashlib.sha256(repr((source.digest, terms, state, seen, checked)).encode()).hexdigest()[:20]
    with _compiling:
        loaded = LoadedProduct(source, f"lifegrid_compiled_{key}", lists_as=ConstantTuple)
        for function, tree in loaded.trees.items():
            code = function.__code__
            if checked:
                tree = CheckedArithmetic(function.__globals__, set(code.co_varnames)).visit(tree)
                function.__code__ = code_of(tree, code.co_filename)
            register_jitable(forceinline=True, boundscheck=True, **OPTIONS)(function)
        # Numba imports the module to load cached code, and its cache knows it by its name.
        parts = sys.modules[loaded.module] = _formula_module(loaded, terms, state, seen)
        vars(parts)["checked"] = checked
        try:
            with warnings.catch_warnings(action="ignore", category=NumbaWarning):
                return CompiledProduct(callback(_tile_function(parts), _SIGNATURE, key, **OPTIONS), loaded)
        except Exception as error:
            raise InputError(_compile_error_message(loaded, error)) from None


def _formula_module(
    loaded: LoadedProduct, terms: tuple[str, ...], state: tuple[str, ...], seen: int
) -> ModuleType:
    """Build a module of the product's formulas, and of functions that move its tuples to and from rows."""
    product, parts = loaded.product, ModuleType(loaded.module)
    flows = {k: flow for k, flow in enumerate(cash_flows(product)) if flow.formula}

    def rows(count: int, line: str) -> str:
        return "".join(line.format(k) for k in range(count))

    text = f"""
def read_terms(numbers): return Terms({rows(len(terms), "numbers[{0}], ")})
def read_state(rows, lane): return State({rows(len(state), "rows[{0}, lane], ")})
def write_state(rows, lane, policy):
    {rows(len(state), "rows[{0}, lane] = policy[{0}]; ")}return 0{rows(len(state), " + policy[{0}]")}
def write_seen(rows, lane, seen):
    {rows(seen, "rows[FIRST_SEEN + {0}, lane] = seen[{0}]; ")}return 0{rows(seen, " + seen[{0}]")}
def on_paid_up(terms, policy): return policy
def sees(terms, policy): return policy
def lapse_rate(terms, policy, period): return period.lapse_rate
"""
    writers = {  # the timings of the flows that each one writes, and what it returns
        "write_amounts": (set(TIMINGS) - {"maturity"}, f"paid_{DEATHS}"),
        "write_last_amounts": (("maturity",), f"paid_{MATURITIES}"),
        "write_surrender_amounts": (("surrender",), "None"),
    }
    for name, (timings, returned) in writers.items():
        text += f"def {name}(rows, lane, terms, before, after, period): "
        for k, flow in flows.items():
            if flow.when in timings:
                policy = "before" if flow.when == "start" else "after"
                period = "period" if flow.sees_period else ""
                text += f"rows[{k}, lane] = paid_{k} = amount_{k}(terms, {policy}, {period}); "
        text += f"return {returned}\n"
    exec(text, names := vars(parts))
    for function in filter(inspect.isfunction, list(names.values())):
        register_jitable(forceinline=True, **OPTIONS)(function)
    names |= {"Terms": collections.namedtuple("Terms", terms, module=parts.__name__)}
    names |= {"State": loaded.named_tuple(state), "FIRST_SEEN": FIRST_SEEN}
    names |= {f"amount_{k}": flow.formula for k, flow in flows.items()}
    names |= {name: formula for name, formula in vars(product).items() if callable(formula)}
    return parts


def _compile_error_message(loaded: LoadedProduct, error: Exception) -> str:
    """Word a compile error for the user: the product's deepest line that Numba names, and the gist."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    places = (loaded.place(file, int(line)) for file, line in re.findall(r'File "(<.*?>)", line (\d+)', text))
    place = next(filter(None, places), None)
    gists = {
        r"Unknown attribute '(\w+)'": "there is no number named {}",
        r"Untyped global name '(\w+)'": "{} cannot be used in a compiled formula",
        r"name '(\w+)' is not defined": "{} is not defined",
        r"Can't unify return type|Cannot unify": "its branches differ in kind, as 0 and 0.0 do",
        r"getitem\(float64|len\(float64|getiter.*float64": (
            "a single number is used as a list. Here a schedule, such as terms.q, is this policy year's "
            "number. Take any other year's in derive"
            if place
            else "step and on_paid_up must return the policy's NamedTuple"
        ),
    }
    found = ((re.search(pattern, text), gist) for pattern, gist in gists.items())
    gist = next((gist.format(*match.groups()) for match, gist in found if match), None)
    if gist is None and not isinstance(error, NumbaError):
        gist = text.partition("\n")[0][:200]
    return "\n    ".join(
        [
            f"the product {loaded.product.name} cannot be compiled" + (f": {gist}" if gist else ""),
            *filter(None, [place]),
            "Formulas that run on paths may use numbers, tuples, if, for, min, max, math, and plain "
            "functions",
        ]
    )
