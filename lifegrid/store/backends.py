"""Where a store's files live: a folder, or an fsspec URL."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import locket

from lifegrid.inputs.locations import checked, filesystem, is_url

# lifegrid's own files sit inside an array's folder, where Zarr readers never look.
PRIVATE = "status/lifegrid"


class Folder:
    """Each write is atomic, and durable once it returns."""

    settle_seconds = 0.0

    def __init__(self, location: str) -> None:
        self.location, self.root = location, Path(location).absolute()
        self.scratch = self.root / PRIVATE / "scratch"

    def read(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def is_vacant(self) -> bool:
        """Absent, empty, or left by a run that died before it wrote anything."""
        if self.root.is_file():
            return False
        own = self.root / PRIVATE
        return all(own.is_relative_to(path) or path.is_relative_to(own) for path in self.root.rglob("*"))

    def free_bytes(self) -> int | None:
        return shutil.disk_usage(next(path for path in (self.root, *self.root.parents) if path.exists())).free

    def write(self, files: Mapping[str, bytes]) -> None:
        with tempfile.TemporaryDirectory(dir=self.scratch) as scratch:
            drafts = {self.root / key: Path(scratch, str(number)) for number, key in enumerate(files)}
            for draft, content in zip(drafts.values(), files.values()):
                draft.write_bytes(content)
            for draft in drafts.values():  # in a loop of its own, so that one flush can serve all
                _flush(draft)
            changed = {target.parent for target in drafts}
            for target, draft in drafts.items():
                changed.update(_make_folders(target.parent))
                draft.replace(target)
        if os.name == "posix":
            for folder in changed:
                _flush(folder)

    def create(self, key: str, content: bytes) -> bool:
        self.write({key: content})  # the lock already keeps other runs out
        return True

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self.root / key)

    @contextmanager
    def exclusive(self, when_busy: Callable[[], None]) -> Iterator[None]:
        """One writer at a time. The system frees the lock when its holder dies, however it dies."""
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
    """Returns the folders that gained an entry."""
    if folder.is_dir():
        return []
    changed = [*_make_folders(folder.parent), folder.parent]
    folder.mkdir(exist_ok=True)
    return changed


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Bucket:
    """Object storage has no lock that dies with its holder, so the first run to create the root owns it."""

    settle_seconds = 3.0  # for a replaced run's last write to land

    def __init__(self, location: str) -> None:
        self.location = location
        self.system, path = filesystem(location)
        self.root = path.rstrip("/")

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self.system.cat_file(f"{self.root}/{key}"))
        except FileNotFoundError:
            return None

    def is_vacant(self) -> bool:
        try:
            return not self.system.ls(self.root, detail=False)
        except FileNotFoundError:
            return True

    def free_bytes(self) -> int | None:
        return None

    def write(self, files: Mapping[str, bytes]) -> None:
        self._make_folders(files)
        self.system.pipe({f"{self.root}/{key}": content for key, content in files.items()})

    def create(self, key: str, content: bytes) -> bool:
        """Write a file only if it does not exist. Of several writers at once, exactly one succeeds."""
        self._make_folders({key: content})
        try:
            self.system.pipe_file(f"{self.root}/{key}", content, mode="create")
        except FileExistsError:
            return False
        return True

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self.system.rm(f"{self.root}/{key}", recursive=True)

    @contextmanager
    def exclusive(self, when_busy: Callable[[], None]) -> Iterator[None]:
        yield

    def _make_folders(self, files: Mapping[str, bytes]) -> None:
        if not self.system.async_impl:  # the object stores have no folders; SFTP and the like do
            for folder in {f"{self.root}/{key}".rpartition("/")[0] for key in files}:
                self.system.makedirs(folder, exist_ok=True)


Backend = Folder | Bucket


def backend_for(location: str | os.PathLike[str]) -> Backend:
    text = checked(location)
    return Bucket(text) if is_url(text) else Folder(text)
