"""Local paths and fsspec URLs, for input and output files."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lifegrid.errors import InputError, RunError

SIZE_LIMIT = 100_000_000

_SCHEME = re.compile(r"[a-z][a-z0-9+.-]+(://|::)", re.I)
_PASSWORD = re.compile(r"(?<=://)[^/\s:@]*:\S*@")
_QUERY = re.compile(r"(://[^\s?]*\?)[^\s'\"]+")
_SECRET_NAME = re.compile(r"SECRET|TOKEN|PASSWORD|ACCESS_KEY|API_KEY|ACCOUNT_KEY|AUTH_STRING")


def is_url(location: str) -> bool:
    return _SCHEME.match(location) is not None


def redact(text: str) -> str:
    """Remove credentials from text that is bound for a store, a log or an artifact."""
    text = _QUERY.sub(r"\1***", _PASSWORD.sub("***@", text))
    for name, secret in os.environ.items():
        if len(secret) >= 8 and _SECRET_NAME.search(name):
            text = text.replace(secret, "***")
    return text


def checked(location: str | os.PathLike[str]) -> str:
    """A location as text. Locations are recorded and logged, so one that holds credentials is refused."""
    text = os.fspath(location)
    if not text:
        raise InputError("an empty path names no file")
    if not is_url(text):
        return os.path.expanduser(text)  # noqa: PTH111 (Path would tidy what the user typed)
    if _PASSWORD.search(text) or _QUERY.search(text):
        raise InputError(
            "a URL must hold no password or query string. Give credentials in the environment, "
            "such as AWS_ACCESS_KEY_ID, or in fsspec's configuration"
        )
    return text.removeprefix("file://")


def folder_of(location: str) -> str:
    return location.rpartition("/")[0] if is_url(location) else str(Path(location).parent)


def within(folder: str, location: str) -> str:
    """Where `location` is, if a relative one starts from `folder`."""
    location = checked(location)
    if is_url(location) or Path(location).is_absolute():
        return location
    location = location.replace("\\", "/")  # a study written on Windows
    return f"{folder.rstrip('/')}/{location}" if is_url(folder) else str(Path(folder, location))


def filesystem(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        return fsspec.core.url_to_fs(url, use_listings_cache=False)
    except ImportError as error:
        extra = " Install lifegrid with its s3 extra." if url.startswith("s3") else ""
        raise InputError(f"{url}: {error}.{extra}") from None
    except ValueError as error:
        raise InputError(f"{url}: {error}") from None


def check_size(size: int, what: str = "") -> None:
    if size > SIZE_LIMIT:
        raise InputError(f"is larger{what} than the limit of {SIZE_LIMIT // 10**6} MB for an input file")


def read_bytes(location: str) -> bytes:
    """A whole input file. Messages leave out its name, which the caller puts in front."""
    try:
        if is_url(location):
            system, path = filesystem(location)
            size, stream = system.size(path) or 0, system.open(path, "rb")
        else:
            size, stream = Path(location).stat().st_size, Path(location).open("rb")  # noqa: SIM115
        with stream:
            check_size(size)
            content: bytes = stream.read(SIZE_LIMIT + 1)  # a pipe has no size
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"no such file (looked for {location})") from None
    except Exception as error:  # each remote filesystem has errors of its own
        raise InputError(f"cannot be read: {redact(str(error))}") from None
    check_size(len(content))
    if not content.strip():
        raise InputError("is empty")
    return content


@contextmanager
def replacing(location: str) -> Iterator[Path]:
    """A scratch file that becomes `location` only if the body succeeds."""
    location = checked(location)
    folder = None if is_url(location) else Path(location).parent
    try:
        if folder is not None:
            if Path(location).is_dir():
                raise InputError(f"{location} is a folder; name a file")
            folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".lifegrid-", dir=folder), Path(location).name)
    except OSError as error:
        raise InputError(f"cannot write {location}: {error.strerror}") from None
    try:
        yield scratch
        if folder is None:
            system, path = filesystem(location)
            system.put_file(str(scratch), path)
        else:
            scratch.replace(location)
    except OSError as error:
        raise RunError(f"cannot write {location}: {redact(str(error))}") from error
    finally:
        shutil.rmtree(scratch.parent, ignore_errors=True)
