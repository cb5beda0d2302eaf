"""Plan and run all that a study file asks for: one study, or the parts of a mixed book."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

from lifegrid.errors import InputError, RunError
from lifegrid.pipeline.planning import Plan, plan_for
from lifegrid.pipeline.running import Options, Progress, Report, Target, execute_all, given_client
from lifegrid.store.backends import backend_for
from lifegrid.store.claiming import inspect_target
from lifegrid.store.parts import claim_root, finish_root, inspect_root, part_location, part_names
from lifegrid.store.store import Store, storage_errors
from lifegrid.store.upgrades import schema_to_resume
from lifegrid.study.parts import WHOLE, Parts, for_each_part, in_part


@dataclass(frozen=True)
class Plans:
    """The plan of each part of a study file, with its title and currency."""

    parts: dict[str, Plan]
    captions: dict[str, str]

    @property
    def input_lines(self) -> list[str]:
        return [in_part(name, line) for name, plan in self.parts.items() for line in plan.input_lines]


class Reports(NamedTuple):
    """The report of each part's run, and the location of the whole store."""

    location: str
    parts: dict[str, Report]

    @property
    def stores(self) -> dict[str, Store]:
        return {name: report.store for name, report in self.parts.items()}

    def __str__(self) -> str:
        return "; ".join(in_part(name, str(report)) for name, report in self.parts.items())

    def raise_if_failed(self) -> None:
        for name, report in self.parts.items():
            try:
                report.raise_if_failed()
            except (InputError, RunError) as error:
                raise type(error)(in_part(name, str(error))) from None


def plan_parts(loaded: Parts) -> Plans:
    return Plans(for_each_part(loaded.studies, plan_for), loaded.captions)


def inspect_store(plans: Plans, location: str, overwrite: bool) -> None:
    """Refuse a place that these plans may not write to. Nothing is written."""
    with storage_errors("read", backend_for(location).location):
        if WHOLE not in plans.parts:
            inspect_root(backend_for(location), list(plans.parts), overwrite)
            if overwrite:
                return
        for name, plan in plans.parts.items():
            backend = backend_for(part_location(location, name))
            schema = plan.schema if overwrite else schema_to_resume(backend, plan.study, plan.schema)
            inspect_target(backend, schema, plan.blocks, overwrite)


def execute_parts(plans: Plans, location: str, options: Options, progress: Progress) -> Reports:
    """Compute or resume every part, on one cluster. Cells that fail are in the reports, and do not raise."""
    backend = backend_for(location)
    location, earlier = backend.location, _stores_to_reuse(plans, options.reuse)
    targets = [
        Target(plan, part_location(location, name), earlier.get(name)) for name, plan in plans.parts.items()
    ]
    with ExitStack() as stack:
        if WHOLE not in plans.parts:
            inspect_store(plans, location, options.overwrite)
            if options.overwrite and _reuses_own_store(location, options.reuse):
                raise InputError("a store cannot be both reused and overwritten; write to a new one")
            client = given_client(stack, options)  # before the store is touched
            stack.enter_context(claim_root(backend, list(plans.parts), options.overwrite))
            options = replace(options, client=client, scheduler=None, overwrite=False)
        reports = Reports(location, dict(zip(plans.parts, execute_all(targets, options, progress))))
        finish_root(backend, reports.stores, plans.captions)
    return reports


def _stores_to_reuse(plans: Plans, location: str | None) -> dict[str, str]:
    """For each part, the store to copy cells from: the earlier part of its name, or a store with no parts."""
    if location is None:
        return {}
    names = part_names(location)
    if WHOLE in names:
        Store(backend_for(location))  # refuses what is no store, before an overwrite removes anything
    if WHOLE in (*names, *plans.parts):
        return dict.fromkeys(plans.parts, location)
    return {name: part_location(location, name) for name in plans.parts if name in names}


def _reuses_own_store(location: str, reuse: str | None) -> bool:
    """Whether `reuse` is the store at `location`, or one of its parts."""
    own = [location, *(part_location(location, name) for name in part_names(location))]
    return reuse is not None and backend_for(reuse).root in [backend_for(place).root for place in own]
