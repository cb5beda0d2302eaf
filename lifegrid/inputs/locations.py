"""Local paths and fsspec URLs, for input and output files."""

import errno
import io
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from lifegrid.errors import InputError, RunError
from lifegrid.inputs import disk

SIZE_LIMIT = 100_000_000

_SCHEME = re.compile(r"[a-z][a-z0-9+.-]+(://|::)", re.I)
_PASSWORD = re.compile(r"(?<=://)[^/\s:@]*:\S*@")
_QUERY = re.compile(r"(://[^\s?]*\?)[^\s'\"]+")
_SECRET_NAME = re.compile(r"SECRET|TOKEN|PASSWORD|ACCESS_KEY|API_KEY|ACCOUNT_KEY|AUTH_STRING")
_LOCAL = re.compile(r"(file|local)://", re.I)
_DRIVE = re.compile(r"/[a-z]:", re.I)
_WRONG_PLACE = (PermissionError, FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError)
_WRONG_NAME = (errno.EINVAL, errno.ENAMETOOLONG, errno.ELOOP, errno.EROFS)
_WRONG_SETTINGS = (  # by name, since their libraries are optional
    *("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound", "ParamValidationError"),
    *("error_perm", "BadZipFile"),
)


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
    """Return a path or URL as text. One that holds credentials is refused, since locations are logged."""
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
    if local := _LOCAL.match(text):
        path = text[local.end() :]
        return path[1:] if disk.WINDOWS and _DRIVE.match(path) else path  # file:///C:/results
    return text


def protocols(url: str) -> list[str]:
    """The protocols of a URL. A chain, such as zip://a.zarr::s3://bucket/a.zip, has several."""
    return [match[0].rstrip(":/") for part in url.split("::") if (match := _SCHEME.match(f"{part}::"))]


def is_outage(error: BaseException) -> bool:
    """Whether an error is a failure of the storage, which may pass, and not a mistake in the request."""
    cause = error.__cause__
    if isinstance(error, FileNotFoundError) and cause and type(cause).__module__.startswith("aiohttp"):
        error = cause  # fsspec calls any failure of a web server a missing file
    if isinstance(status := getattr(error, "status", None), int):
        return status >= 500 or status in (408, 429)
    return not (
        isinstance(error, _WRONG_PLACE)
        or getattr(error, "errno", None) in _WRONG_NAME
        or type(error).__name__ in _WRONG_SETTINGS
    )


def refusal(action: str, location: str, error: BaseException) -> InputError | RunError:
    """The error to raise for a failed `action`: RunError for an outage, and otherwise InputError."""
    kind = RunError if is_outage(error) else InputError
    return kind(f"cannot {action} {location}: {redact(str(error)) or type(error).__name__}")


def folder_of(location: str) -> str:
    return location.rpartition("/")[0] if is_url(location) else str(Path(location).parent)


def within(folder: str, location: str) -> str:
    """Resolve `location` against `folder`, unless it is absolute or a URL."""
    location = checked(location)
    if is_url(location) or Path(location).is_absolute():
        return location
    location = location.replace("\\", "/")  # a study written on Windows
    return f"{folder.rstrip('/')}/{location}" if is_url(folder) else str(Path(folder, location))


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec filesystem for a URL, and the path within it.

    The path is literal only in calls that take one file: cat, get, put and rm expand `*` and `[`.
    """
    import fsspec

    if {"sftp", "ssh"} & set(protocols(url)):
        raise InputError(f"{url}: lifegrid cannot use SFTP. Use a local path, a mounted share or s3://")
    try:
        return fsspec.core.url_to_fs(url, use_listings_cache=False)
    except ImportError as error:
        remedy = "S3 needs lifegrid's s3 extra, which installs s3fs" if url.startswith("s3") else error
        raise InputError(f"{url}: {remedy}") from None
    except ValueError as error:
        raise InputError(f"{url}: {error}") from None
    except Exception as error:  # some connect at once
        raise refusal("reach", url, error) from None


def check_size(size: int, what: str = "", limit: int | None = None) -> None:
    if size > (limit := limit or SIZE_LIMIT):
        raise InputError(f"is larger{what} than the limit of {limit // 10**6:,} MB for an input file")


@contextmanager
def opened(location: str, limit: int | None = None) -> Iterator[IO[bytes]]:
    """Open an input file of at most `limit` bytes. Errors leave out its name, which the caller adds."""
    try:
        if is_url(location):
            system, path = filesystem(location)
            size, stream = system.size(path) or 0, system.open(path, "rb")
        else:
            size, stream = Path(location).stat().st_size, Path(location).open("rb")  # noqa: SIM115
        with stream:
            check_size(size, limit=limit)
            if not size:  # a pipe has none
                check_size(len(content := stream.read((limit or SIZE_LIMIT) + 1)), limit=limit)
            yield stream if size else io.BytesIO(content)
    except (InputError, RunError, Warning):
        raise
    except Exception as error:  # each remote filesystem has errors of its own
        if is_url(location) and is_outage(error):
            raise RunError(f"cannot read {location}: {redact(str(error.__cause__ or error))}") from None
        if isinstance(error, FileNotFoundError):
            raise InputError(f"no such file (looked for {location})") from None
        raise InputError(f"cannot be read: {redact(str(error))}") from None


@contextmanager
def naming_file(file: str) -> Iterator[None]:
    """Put a file's name in front of each fault of an InputError that the body raises."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{file}: {fault}" for fault in error.faults)) from None


def read_bytes(location: str) -> bytes:
    with opened(location) as stream:
        content = stream.read()
    if not content.strip():
        raise InputError("is empty")
    return content


@contextmanager
def replacing(location: str) -> Iterator[Path]:
    """A scratch file that becomes `location` only if the body succeeds."""
    location = checked(location)
    with (_uploading if is_url(location) else _renaming)(location) as scratch:
        try:
            yield scratch
        except OSError as error:
            raise RunError(f"cannot write {location}: {redact(str(error))}") from error


@contextmanager
def _uploading(url: str) -> Iterator[Path]:
    """Yield a temporary file, and upload it to `url` if the body succeeds."""
    system, path = filesystem(url)
    with tempfile.TemporaryDirectory(prefix="lifegrid-") as folder:
        scratch = Path(folder, f"draft{Path(url).suffix}")  # the URL's own name may not be allowed here
        yield scratch
        try:
            system.put_file(str(scratch), path)
        except NotImplementedError:
            raise InputError(f"{url} is read-only. Use a local path or s3://") from None
        except Exception as error:
            raise refusal("write", url, error) from None


@contextmanager
def _renaming(location: str) -> Iterator[Path]:
    """Yield a temporary file beside `location`, and move it into place if the body succeeds."""
    target = Path(location)
    with ExitStack() as stack:
        try:
            if target.is_dir():
                raise InputError(f"{location} is a folder; name a file")
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch = stack.enter_context(disk.scratch_folder(target.parent)) / target.name
        except OSError as error:
            raise InputError(f"cannot write {location}: {error.strerror}") from None
        yield scratch
        try:
            disk.flush([scratch])
            disk.retry_if_busy(scratch.replace, target)
        except OSError as error:
            raise RunError(f"cannot write {location}: {redact(str(error))}") from error
