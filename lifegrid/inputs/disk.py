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
    """Call `action`, and on Windows try again for a few seconds if access is denied.

    Windows denies access to a file for as long as a reader or a virus scanner has it open.
    """
    for pause in _PAUSES if WINDOWS else ():
        try:
            return action(*arguments)
        except PermissionError:
            time.sleep(pause)
    return action(*arguments)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Make a temporary folder in `parent`, and remove it afterwards.

    tempfile is not used: on Windows its files stay private to their owner, even after they are moved out.
    """
    folder = parent / f".lifegrid-{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def flush(paths: Iterable[Path]) -> None:
    """Make files, or the entries of folders, outlast a power cut. All must be on one disk."""
    paths = [path for path in paths if not (WINDOWS and path.is_dir())]  # Windows cannot open a folder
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
    """On macOS, flush the drive's cache, which fsync does not. It is slow, and covers all earlier fsyncs."""
    with suppress(ImportError):
        import fcntl

        if hasattr(fcntl, "F_FULLFSYNC"):
            try:
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            except OSError as error:
                if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):  # as on a network share
                    raise
