"""The engine that all products share. It owns paths, deaths, behaviour, discounting and fitting."""
