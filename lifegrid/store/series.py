"""A folder of dated stores, with a pointer to the latest that succeeded."""

import json
from datetime import UTC, datetime

from lifegrid.errors import InputError
from lifegrid.inputs.locations import checked, replacing
from lifegrid.store.backends import backend_for
from lifegrid.store.store import storage_errors

POINTER = "latest.json"


class Series:
    def __init__(self, folder: str) -> None:
        self.folder = checked(folder).rstrip("/")

    def name_for(self, moment: datetime) -> str:
        """A store's name for a moment. Names sort by time."""
        return f"{moment.astimezone(UTC):%Y-%m-%dT%H%M%SZ}.zarr"

    def location(self, name: str) -> str:
        return f"{self.folder}/{name}"

    def mark_latest(self, name: str) -> str | None:
        """Point at `name`, unless a later store already has the pointer. Returns the store before it."""
        with storage_errors("read", self.location(POINTER)):
            content = backend_for(self.folder).read(POINTER)
        try:
            pointer = json.loads(content or "{}")
            latest = pointer.get("store")
        except (ValueError, AttributeError):
            raise InputError(f"{self.location(POINTER)} is not as lifegrid wrote it; remove it") from None
        if latest is not None and latest >= name:
            return pointer.get("previous") if latest == name else None
        with replacing(self.location(POINTER)) as path:
            path.write_text(json.dumps({"store": name, "previous": latest}) + "\n")
        return None if latest is None else str(latest)
