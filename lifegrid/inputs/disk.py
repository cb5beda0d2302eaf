"""What Linux, macOS and Windows each need for a local write to be atomic and durable."""

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")
WINDOWS = sys.platform == "win32"
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)


def retry_if_busy(action: Callable[..., Result], *arguments: object) -> Result:
    """Windows denies access to a file for as long as a reader or a virus scanner has it open."""
    for pause in _PAUSES if WINDOWS else ():
        try:
            return action(*arguments)
        except PermissionError:
            time.sleep(pause)
    return action(*arguments)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Not tempfile's: on Windows its files are their owner's alone, even after they are moved out."""
    folder = parent / f".lifegrid-{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def flush(paths: Iterable[Path]) -> None:
    """Make files, or the entries of folders, outlast a power cut. All must be on one disk."""
    paths = [path for path in paths if not (WINDOWS and path.is_dir())]  # which it cannot open
    for path in paths:
        descriptor = retry_if_busy(os.open, path, os.O_RDWR if WINDOWS else os.O_RDONLY)
        try:
            os.fsync(descriptor)
            if path is paths[-1]:
                _empty_drive_cache(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL or not path.is_dir():  # some network shares flush only files
                raise
        finally:
            os.close(descriptor)


def _empty_drive_cache(descriptor: int) -> None:
    """On macOS fsync stops at the drive's cache. Emptying that is slow, and serves all earlier fsyncs."""
    with suppress(ImportError):
        import fcntl

        if hasattr(fcntl, "F_FULLFSYNC"):
            try:
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            except OSError as error:
                if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):  # as on a network share
                    raise
