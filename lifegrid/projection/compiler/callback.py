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
from numba.extending import intrinsic, register_jitable, typeof_impl

from lifegrid.errors import InputError
from lifegrid.montecarlo.jit import callback
from lifegrid.montecarlo.sampling import TILE
from lifegrid.projection.compiler.arithmetic import OPTIONS, CheckedArithmetic
from lifegrid.projection.compiler.capture import Source
from lifegrid.projection.compiler.loading import ConstantTuple, LoadedProduct, code_of
from lifegrid.projection.product import MOST_PRESENT_VALUES, MOST_SEEN, MOST_STATE, Period, usual_lapse_rate

MOVE, MATURE, MAKE_PAID_UP, SEE = range(4)
# Fields at fixed offsets let the compiler see that they do not overlap, and so vectorise.
LANE_DATA = np.dtype(
    [
        # What the engine sets before a call
        ("portfolio_return", "f8", TILE),
        ("rate", "f8", TILE),
        # What the product changes
        ("state", "f8", (MOST_STATE, TILE)),
        ("death", "f8", TILE),
        ("surrender", "f8", TILE),
        ("maturity", "f8", TILE),  # by MATURE, as are the amounts that are due then
        ("lapse_rate", "f8", TILE),
        ("seen", "f8", (1 + MOST_SEEN, TILE)),  # by SEE: the rate, and then what the product shows
        ("amounts", "f8", (MOST_PRESENT_VALUES, TILE)),
        ("faults", "f8", TILE),  # NaN once a formula has failed on that lane, until the engine clears it
        # The engine's own: discount factors at the step's start and end
        ("opening", "f8", TILE),
        ("closing", "f8", TILE),
        ("length", "f8"),
        ("q", "f8"),
        ("premium", "f8"),
    ],
    align=True,
)
_SIGNATURE = numba.void(numba.int64, numba.types.CPointer(numba.float64), numba.types.voidptr)
_compiling = threading.Lock()


@typeof_impl.register(ConstantTuple)
def _type_of_tuple(items: ConstantTuple, context: Any) -> Any:
    """A table such as (0, 0.5) must be of one type, if a formula is to look things up in it."""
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


@register_jitable(forceinline=True, **OPTIONS)
def _period(terms: Any, step: tuple[float, float, float], lanes: Any, lane: int) -> Period:
    rate = lanes.rate[lane]
    return Period(
        step[0], step[1], step[2], lanes.portfolio_return[lane], rate, usual_lapse_rate(terms, rate)
    )


def _on_a_tile(product: Any) -> Any:
    def act(action: int, numbers: Any, lanes: Any) -> None:
        terms = product.read_terms(numbers)
        step = lanes.length, lanes.q, lanes.premium
        # Times 0, a number adds nothing to `faults`, unless it is NaN or infinite.
        if action == MOVE:
            for lane in range(TILE):
                before, period = product.read_state(lanes.state, lane), _period(terms, step, lanes, lane)
                policy = product.step(terms, before, period)
                lapse_rate = lanes.lapse_rate[lane] = product.lapse_rate(terms, policy, period)
                death = lanes.death[lane] = product.on_death(terms, policy)
                lanes.surrender[lane] = product.on_surrender(terms, policy)
                lanes.faults[lane] += 0.0 * (
                    product.write_state(lanes.state, lane, policy) + lapse_rate + death
                )
                product.write_amounts(lanes.amounts, lane, terms, before, policy, period)
        elif action == MATURE:
            for lane in range(TILE):
                policy, period = product.read_state(lanes.state, lane), _period(terms, step, lanes, lane)
                maturity = lanes.maturity[lane] = product.on_maturity(terms, policy)
                lanes.faults[lane] += 0.0 * maturity
                product.write_last_amounts(lanes.amounts, lane, terms, policy, policy, period)
        elif action == MAKE_PAID_UP:
            for lane in range(TILE):
                policy = product.on_paid_up(terms, product.read_state(lanes.state, lane))
                lanes.faults[lane] += 0.0 * product.write_state(lanes.state, lane, policy)
        else:
            for lane in range(TILE):
                lanes.seen[0, lane] = lanes.rate[lane]
                shown = product.sees(terms, product.read_state(lanes.state, lane))
                lanes.faults[lane] += 0.0 * product.write_seen(lanes.seen, lane, shown)

    def formulas(action: int, numbers: Any, address: Any) -> None:
        lanes = numba.carray(address, 1, LANE_DATA)[0]
        try:
            product.act(action, numbers, lanes)
        except Exception:  # it cannot leave a callback
            for lane in range(TILE):
                lanes.faults[lane] = np.nan

    # Cached machine code from other processes is linked by name. With one name for all products' `act`, a
    # product would run that of whichever was loaded first.
    act.__module__ = product.__name__
    product.act = register_jitable(**OPTIONS)(act)
    return formulas


class CompiledProduct(NamedTuple):
    callback: Any  # its `address` is for `call`, and its `ctypes` for Python
    loaded: LoadedProduct  # the copy that was compiled. Run as Python, it raises where whole numbers fail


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
        parts = sys.modules[loaded.module] = _parts(loaded, terms, state, seen)
        try:
            with warnings.catch_warnings(action="ignore", category=NumbaWarning):
                return CompiledProduct(callback(_on_a_tile(parts), _SIGNATURE, key, **OPTIONS), loaded)
        except Exception as error:
            raise InputError(_explained(loaded, error)) from None


def _parts(loaded: LoadedProduct, terms: tuple[str, ...], state: tuple[str, ...], seen: int) -> ModuleType:
    """The product's functions, with those that move its tuples to and from a tile's rows."""
    product, parts = loaded.product, ModuleType(loaded.module)
    amounts = list(product.present_values.values())

    def rows(count: int, line: str) -> str:
        return "".join(line.format(k) for k in range(count))

    text = f"""
def read_terms(numbers): return Terms({rows(len(terms), "numbers[{0}], ")})
def read_state(rows, lane): return State({rows(len(state), "rows[{0}, lane], ")})
def write_state(rows, lane, policy):
    {rows(len(state), "rows[{0}, lane] = policy[{0}]; ")}return 0{rows(len(state), " + policy[{0}]")}
def write_seen(rows, lane, seen):
    {rows(seen, "rows[1 + {0}, lane] = seen[{0}]; ")}return 0{rows(seen, " + seen[{0}]")}
def on_paid_up(terms, policy): return policy
def sees(terms, policy): return policy
def lapse_rate(terms, policy, period): return period.lapse_rate
"""
    for name, at_maturity in (("write_amounts", False), ("write_last_amounts", True)):
        text += f"def {name}(rows, lane, terms, before, after, period): "
        for k, (_, when, _) in enumerate(amounts):
            if (when == "maturity") == at_maturity:
                policy = "before" if when == "start" else "after"
                text += f"rows[{k}, lane] = amount_{k}(terms, {policy}, period); "
        text += "return\n"
    exec(text, names := vars(parts))
    for function in filter(inspect.isfunction, list(names.values())):
        register_jitable(forceinline=True, **OPTIONS)(function)
    names |= {"Terms": collections.namedtuple("Terms", terms, module=parts.__name__)}
    names |= {"State": loaded.named_tuple(state)}
    names |= {f"amount_{k}": amount for k, (*_, amount) in enumerate(amounts)}
    names |= {name: formula for name, formula in vars(product).items() if callable(formula)}
    return parts


def _explained(loaded: LoadedProduct, error: Exception) -> str:
    """The deepest line of the product that Numba names, and the gist of what it says there."""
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
