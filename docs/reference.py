"""Writes `api.md` from the signatures and the NumPy-style docstrings of the public names.

python docs/reference.py
"""

import enum
import functools
import inspect
import itertools
import re
from pathlib import Path

import packcover

PUBLIC = {
    "packcover": packcover,
    "packcover.apps": packcover.apps,
    "packcover.cvxpy": packcover.cvxpy,
}
INTRODUCTION = """\
`python docs/reference.py` writes this page from the docstrings. The examples run as tests, after
`import numpy as np` and `import packcover as pc`."""
# The sections that list names, each with an indented description.
LISTS = "Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"


def sections(thing):
    """The text of a docstring by heading. What comes before any heading is under ""."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    return dict(zip(["", *parts[1::2]], (text.strip("\n") for text in parts[::2]), strict=True))


def items(text):
    """The (names, type, description) of each entry of a list."""
    for entry in re.split(r"\n+(?=\S)", text) if text else []:
        head, *description = entry.split("\n")
        names, _, kind = head.partition(" : ")
        yield names, kind, " ".join(" ".join(description).split())


def members(kind):
    """The public methods and properties of a class, with those that it has from private bases."""
    if kind is packcover.cvxpy.PackCover:  # its methods are for CVXPY, whose versions differ
        return {}
    found = {}
    for base in reversed(kind.__mro__):
        is_listed = any(getattr(module, base.__name__, None) is base for module in PUBLIC.values())
        if base is kind or (base.__module__.startswith("packcover") and not is_listed):
            for name, member in vars(base).items():
                is_property = isinstance(member, property | functools.cached_property)
                if not name.startswith("_") and (is_property or inspect.isroutine(member)):
                    found[name] = getattr(kind, name)
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("packcover")]
    return {name: found[name] for name in found if not any(name in vars(b) for b in foreign)}


def parameters(thing):
    """Those of a function, or of a class that users call. Otherwise None."""
    if inspect.isclass(thing):
        is_written = inspect.isfunction(thing.__init__) and thing.__init__.__module__.startswith(
            "packcover"
        )
        is_record = hasattr(thing, "__dataclass_fields__") and "Parameters" not in sections(thing)
        if not is_written or is_record or isinstance(thing, enum.EnumMeta):
            return None
    elif not inspect.isroutine(thing):
        return None
    return [given for given in inspect.signature(thing).parameters.values() if given.name != "self"]


def _listed(text):
    rows = (
        f"- `{names}`" + (f" ({kind})" if kind else "") + (f": {about}" if about else "")
        for names, kind, about in items(text)
    )
    return "\n".join(rows)


def _prose(text):
    """Markdown, with each run of interactive examples in one fence."""
    runs = itertools.groupby(text.split("\n\n"), lambda block: block.startswith(">>>"))
    joined = ((is_code, "\n\n".join(blocks)) for is_code, blocks in runs)
    return "\n\n".join(f"```pycon\n{run}\n```" if is_code else run for is_code, run in joined)


def entry(name, thing, level=3):
    given, title = parameters(thing), name
    if given is not None:
        title += str(inspect.Signature([one.replace(annotation=one.empty) for one in given]))
    parts = [f"{'#' * level} `{title}`"]
    for heading, text in sections(thing).items():
        parts += [f"**{heading}**"] * bool(heading)
        parts += [_listed(text) if heading in LISTS else _prose(text)] * bool(text)
    if isinstance(thing, enum.EnumMeta) and "Attributes" not in sections(thing):
        parts.append("Values: " + ", ".join(f"`{value}`" for value in thing) + ".")
    if inspect.isclass(thing):
        parts += [entry(f"{name}.{key}", member, 4) for key, member in members(thing).items()]
    return "\n\n".join(parts)


def page():
    parts = ["# API reference", INTRODUCTION]
    for title, module in PUBLIC.items():
        parts += [f"## {title}", *(entry(name, getattr(module, name)) for name in module.__all__)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
