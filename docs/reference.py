"""Writes `api.md` from the signatures and docstrings.

python docs/reference.py
"""

import dataclasses
import enum
import inspect
from pathlib import Path

import packcover

PUBLIC = {
    "packcover": packcover,
    "packcover.apps": packcover.apps,
    "packcover.cvxpy": packcover.cvxpy,
}


def call(name, function):
    """Its signature, without the annotations."""
    given = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
    bare = inspect.Signature([own.replace(annotation=own.empty) for own in given])
    return f"{name}{bare}"


def entry(name, thing):
    title, more = name, []
    if isinstance(thing, enum.EnumMeta):
        more = ["Values: " + ", ".join(f"`{own}`" for own in thing) + "."]
    elif dataclasses.is_dataclass(thing):
        fields = (own.name for own in dataclasses.fields(thing) if not own.name.startswith("_"))
        more = ["Fields: " + ", ".join(f"`{own}`" for own in fields) + "."]
        methods = (own for own in vars(thing) if inspect.isfunction(getattr(thing, own, None)))
        for method in (getattr(thing, own) for own in methods if not own.startswith("_")):
            more.append(
                f"`.{call(method.__name__, method)}` {inspect.getdoc(method) or ''}".strip()
            )
    elif inspect.isfunction(thing) or "__init__" in vars(thing):
        title = call(name, thing)
    return "\n\n".join([f"### `{title}`", inspect.cleandoc(thing.__doc__), *more])


def page():
    parts = ["# API reference", "`python docs/reference.py` writes this page from the docstrings."]
    for title, module in PUBLIC.items():
        parts += [f"## {title}", *(entry(name, getattr(module, name)) for name in module.__all__)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
