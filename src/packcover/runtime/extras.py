"""Optional dependencies, imported when they are first needed."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or raise an ImportError that names the `extra` which `purpose` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {module.partition(".")[0]}: run `pip install ".[{extra}]"` in a '
            "clone of packcover"
        ) from error
