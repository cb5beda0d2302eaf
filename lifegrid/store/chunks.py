"""A store's files as Zarr asks for them. Zarr alone would read a lost chunk as NaN."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest
from zarr.abc.store import Store as ZarrStore
from zarr.core.buffer import Buffer, BufferPrototype

from lifegrid.store.encoding import Damaged
from lifegrid.store.store import Store, damage_error


class CheckedChunks(ZarrStore):
    """A read-only Zarr store that raises InputError for a lost or corrupt chunk of a finished block."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, store: Store) -> None:
        super().__init__(read_only=True)
        self.store = store

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedChunks) and self.store is other.store

    def __repr__(self) -> str:
        return self.store.location

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise NotImplementedError("a part of a file cannot be checked")
        try:
            content = await asyncio.to_thread(self.store.checked_file, key)
        except Damaged as damage:
            raise damage_error(self.store.location, [str(damage)]) from None
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.store.checked_file, key) is not None

    async def set(self, *_: Any, **__: Any) -> None:
        self._check_writable()

    delete = set

    def list_dir(self, prefix: str = "") -> AsyncIterator[str]:
        raise NotImplementedError("the root's metadata lists the arrays")

    list = list_prefix = list_dir
