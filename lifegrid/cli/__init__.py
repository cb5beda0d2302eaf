"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import errno
import gc
import logging
import os
import signal
import sys
import warnings
from typing import Any

import click

from lifegrid.cli import answers, mortality, policies, studies
from lifegrid.errors import InputError, RunError
from lifegrid.inputs.locations import redact
from lifegrid.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message="lifegrid %(version)s")
def lifegrid() -> None:
    """Value life insurance policies and the options in them, for a book or over a grid of assumptions.

    \b
    To begin:
      lifegrid init endowment > study.toml
      lifegrid run study.toml -o study.zarr
    """


for command in (*studies.COMMANDS, *answers.COMMANDS, *policies.COMMANDS, mortality.mortality):
    lifegrid.add_command(command)


class _ToStderr(logging.Handler):
    """A log handler that looks up stderr for each record, since a progress bar replaces it while shown."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    gc.set_threshold(50_000)  # collecting while the large libraries load takes a fifth of a short command
    log = logging.getLogger("lifegrid")
    log.handlers, log.propagate = [_ToStderr()], False
    log.setLevel(logging.INFO)
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a terminal that has no ± must not end a command
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))  # stop as tidily as on Ctrl-C
    code = _exit_code()
    gc.freeze()  # skip the slow garbage collection at exit
    sys.exit(code)


def _exit_code() -> int:
    """Run the command, print any error, and return the exit code."""
    try:
        code = lifegrid.main(prog_name="lifegrid", standalone_mode=False, windows_expand_args=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (InputError, RunError) as error:
        print(f"Error: {redact(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except (click.Abort, KeyboardInterrupt):
        print(
            "Interrupted. A run keeps its finished blocks, and the same command resumes it.", file=sys.stderr
        )
        return 130
    except OSError as error:  # a closed pipe, as with `| head`
        if not isinstance(error, BrokenPipeError) and not (os.name == "nt" and error.errno == errno.EINVAL):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return int(code or 0)
