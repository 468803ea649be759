"""The `packcover` command. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence

from ..methods.auto.choice import is_only_solve
from . import applications, programs
from .parser import make_parser
from .reporting import BAD_INPUT, INTERRUPTED, say


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label need not be in its code page
        sys.stdout.reconfigure(errors="backslashreplace")
    options = make_parser().parse_args(arguments)
    is_only_solve.set(arguments is None and options.command == "solve")
    if arguments is None:  # run as a program, so process-wide settings may change
        logging.basicConfig(format="packcover: %(message)s")
        logging.getLogger("packcover").setLevel(logging.INFO)
        atexit.register(gc.freeze)  # spares a last garbage collection at exit
    command = {**programs.COMMANDS, **applications.COMMANDS}[options.command]
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"note: {message}")
        try:
            code = command(options)
            print(end="", flush=True)
        except KeyboardInterrupt:
            say("interrupted")
            return INTERRUPTED
        except BrokenPipeError:  # the reader has gone; leave Python nothing to flush at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:
            say(f"{error.filename or options.file}: {error.strerror or error}")
            return BAD_INPUT
        except (ValueError, ImportError, MemoryError) as error:
            named = hasattr(error, "path") and not isinstance(error, ImportError)
            say(("" if named else f"{options.file}: ") + (str(error) or "out of memory"))
            return BAD_INPUT
    return code
