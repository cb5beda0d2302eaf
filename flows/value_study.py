"""Value one study into one store, resuming whatever the store already holds."""

from lifegrid.orchestration import value_study

__all__ = ["value_study"]
