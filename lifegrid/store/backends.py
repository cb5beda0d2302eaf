"""Where a store's files live: a folder, or an fsspec URL."""

import os
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import locket

from lifegrid.errors import InputError
from lifegrid.inputs.disk import flush, retry_if_busy, scratch_folder
from lifegrid.inputs.locations import checked, filesystem, is_url, protocols

# lifegrid's own files sit inside an array's folder, where Zarr readers never look.
PRIVATE = "status/lifegrid"
_FILE_BROWSER_FILES = (".DS_Store", "desktop.ini", "Thumbs.db")  # left by looking at a folder
# Each writes a file whole or not at all, takes many requests at once, and can write a file only if it is new.
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "memory")
_WHAT_WORKS = "Use a folder, which may be on a mounted share, or object storage such as s3://"
_ONE_AT_A_TIME = threading.Lock()  # for archives and the like, whose readers share one open file


class Folder:
    """A store's files on a disk. Each write is atomic, and durable once it returns."""

    settle_seconds = 0.0

    def __init__(self, location: str) -> None:
        self.location, self.root = location, Path(os.path.realpath(location))
        self.scratch = self.root / PRIVATE / "scratch"

    def require_writable(self) -> None:
        """Nothing to check: only a write can tell whether a folder is writable."""

    def read(self, key: str) -> bytes | None:
        try:
            return retry_if_busy((self.root / key).read_bytes)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def missing(self, folder: str, keys: Sequence[str]) -> list[str]:
        """Those of these keys, all in `folder`, that have no file. Nothing is read."""
        # Asking for each file costs less than walking the several folders that it has to itself.
        return [key for key in keys if not (self.root / key).is_file()]

    def is_vacant(self) -> bool:
        """Whether it is absent, empty, or left by a run that died before it wrote anything."""
        if self.root.is_file():
            return False
        own = self.root / PRIVATE
        return all(
            own.is_relative_to(path) or path.is_relative_to(own) or path.name in _FILE_BROWSER_FILES
            for path in self.root.rglob("*")
        )

    def free_bytes(self) -> int | None:
        return shutil.disk_usage(next(path for path in (self.root, *self.root.parents) if path.exists())).free

    def write(self, files: Mapping[str, bytes]) -> None:
        with scratch_folder(self.scratch) as scratch:
            drafts = {self.root / key: Path(scratch, str(number)) for number, key in enumerate(files)}
            for draft, content in zip(drafts.values(), files.values()):
                draft.write_bytes(content)
            flush(drafts.values())  # after all are written, so that one flush can serve all
            changed = {target.parent for target in drafts}
            for target, draft in drafts.items():
                changed.update(_make_folders(target.parent))
                retry_if_busy(draft.replace, target)
        flush(changed)

    def create(self, key: str, content: bytes) -> bool:
        self.write({key: content})  # the lock already keeps other runs out
        return True

    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all that it holds."""
        path = self.root / key
        with suppress(FileNotFoundError):
            if path.is_dir() and not path.is_symlink():
                retry_if_busy(shutil.rmtree, path)
            else:
                retry_if_busy(path.unlink)
            flush([path.parent])  # or a power cut could bring old statuses back into a new store

    @contextmanager
    def exclusive(self, when_busy: Callable[[], None]) -> Iterator[None]:
        """Hold the store's lock. The system frees it when its holder dies, however it dies."""
        self.scratch.mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(str((self.root / PRIVATE / "lock").resolve()), timeout=0.5)
        while True:
            try:
                lock.acquire()
                break
            except locket.LockError:
                when_busy()
        try:
            for leftover in self.scratch.iterdir():
                shutil.rmtree(leftover, ignore_errors=True)
            yield
        finally:
            lock.release()


def _make_folders(folder: Path) -> list[Path]:
    """Make a folder and its parents. Returns the folders that gained an entry."""
    if folder.is_dir():
        return []
    changed = [*_make_folders(folder.parent), folder.parent]
    folder.mkdir(exist_ok=True)
    return changed


class Bucket:
    """A store's files at a URL. There is no lock, so the first run to create the root owns the store."""

    settle_seconds = 3.0  # for a replaced run's last write to land

    def __init__(self, location: str) -> None:
        self.location, chain = location, protocols(location)
        self.is_object_store = len(chain) == 1 and chain[0] in _OBJECT_STORES
        if {"ftp", "sftp", "ssh"} & set(chain):
            raise InputError(f"{location}: a store cannot be on FTP or SFTP. {_WHAT_WORKS}")

    @cached_property
    def _located(self) -> tuple[Any, str]:
        """The filesystem and the path. It is made on first use, since some filesystems connect at once."""
        return filesystem(self.location)

    @property
    def system(self) -> Any:
        return self._located[0]

    @property
    def root(self) -> str:
        return self._located[1].rstrip("/")

    def require_writable(self) -> None:
        if not self.is_object_store:
            raise InputError(f"{self.location}: lifegrid cannot write a store to such a URL. {_WHAT_WORKS}")

    def read(self, key: str) -> bytes | None:
        try:
            with nullcontext() if self.system.async_impl else _ONE_AT_A_TIME:
                return bytes(self.system.cat_file(f"{self.root}/{key}"))
        except (FileNotFoundError, KeyError):  # the second is an archive's
            return None

    def missing(self, folder: str, keys: Sequence[str]) -> list[str]:
        """The keys that a listing of `folder` lacks. Empty for a web server, which has no sure listing."""
        if not self.is_object_store:
            return []
        present = set(self.system.find(f"{self.root}/{folder}"))
        return [key for key in keys if f"{self.root}/{key}" not in present]

    def is_vacant(self) -> bool:
        """Whether it holds nothing but the empty object by which a console makes a folder."""
        try:
            return all(name == f"{self.root}/" for name in self.system.ls(self.root, detail=False))
        except FileNotFoundError:
            return True

    def free_bytes(self) -> int | None:
        return None

    def write(self, files: Mapping[str, bytes]) -> None:
        self.system.pipe({f"{self.root}/{key}": content for key, content in files.items()})

    def create(self, key: str, content: bytes) -> bool:
        """Write a file only if it does not exist. Of several writers at once, exactly one succeeds."""
        try:
            self.system.pipe_file(f"{self.root}/{key}", content, mode="create")
        except FileExistsError:
            return False
        return True

    def remove(self, key: str) -> None:
        """Remove file by file, since fsspec's `rm` takes run[1].zarr for a pattern that matches run1.zarr."""

        def remove_file(path: str) -> None:
            with suppress(FileNotFoundError):
                self.system.rm_file(path)

        with ThreadPoolExecutor(16) as pool:
            list(pool.map(remove_file, self.system.find(f"{self.root}/{key}")))

    @contextmanager
    def exclusive(self, when_busy: Callable[[], None]) -> Iterator[None]:
        yield


Backend = Folder | Bucket


def backend_for(location: str | os.PathLike[str]) -> Backend:
    text = checked(location)
    return Bucket(text) if is_url(text) else Folder(text)
