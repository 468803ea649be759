"""The `packcover` command. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence

from . import applications, programs
from .parser import make_parser
from .reporting import BAD_INPUT, INTERRUPTED


def main(arguments: Sequence[str] | None = None) -> int:
    options = make_parser().parse_args(arguments)
    command = {**programs.COMMANDS, **applications.COMMANDS}[options.command]
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"note: {message}")
        try:
            code = command(options)
            sys.stdout.flush()
        except KeyboardInterrupt:
            _say("interrupted")
            return INTERRUPTED
        except BrokenPipeError:  # the reader has gone; leave Python nothing to flush at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:
            _say(f"{error.filename or options.file}: {error.strerror or error}")
            return BAD_INPUT
        except (ValueError, ImportError, MemoryError) as error:
            named = hasattr(error, "path") and not isinstance(error, ImportError)
            _say(("" if named else f"{options.file}: ") + (str(error) or "out of memory"))
            return BAD_INPUT
    return code


def _say(message: str) -> None:
    print("packcover:", " ".join(message.splitlines()), file=sys.stderr)
