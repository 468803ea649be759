"""The public API's docstrings are complete, and their examples run with `np` and `pc` defined."""

import dataclasses
import doctest
import enum
import importlib
import inspect
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import packcover as pc

ROOT = Path(pc.__file__).parent
REFERENCE = runpy.run_path(str(Path(__file__).parents[2] / "docs/reference.py"))
MODULES = [
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    module = importlib.import_module(name)
    found = doctest.testmod(module, globs={"np": np, "pc": pc}, optionflags=flags, verbose=False)
    plt.close("all")
    assert found.attempted > 0
    assert found.failed == 0


def listed(thing, *headings):
    """The names in these sections of a docstring."""
    texts = (REFERENCE["sections"](thing).get(heading, "") for heading in headings)
    entries = (names for text in texts for names, _, about in REFERENCE["items"](text) if about)
    return {name.strip().lstrip("*\\") for names in entries for name in names.split(",")}


def omissions(thing, needs_example=True):
    """What the docstring of a public function, class, method or property lacks."""
    sections = REFERENCE["sections"](thing)
    lacking = ["a summary"] * (not sections[""])
    is_enum = isinstance(thing, enum.EnumMeta)
    lacking += ["Examples"] * (needs_example and not is_enum and "Examples" not in sections)
    given = {parameter.name for parameter in REFERENCE["parameters"](thing) or []}
    lacking += sorted(given - listed(thing, "Parameters", "Other Parameters", "Attributes"))
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation != "None":
        lacking += ["Returns"] * ("Returns" not in sections)
    if dataclasses.is_dataclass(thing):
        fields = {field.name for field in dataclasses.fields(thing) if field.name[0] != "_"}
        described = (listed(base, "Parameters", "Attributes") for base in thing.__mro__)
        lacking += sorted(fields.difference(*described))
    for name, member in REFERENCE["members"](thing).items() if inspect.isclass(thing) else []:
        lacking += [f"{name}: {what}" for what in omissions(member, needs_example=False)]
    return lacking


def test_every_public_name_is_documented_in_full():
    modules = REFERENCE["PUBLIC"].values()
    found = {
        name: omissions(getattr(module, name)) for module in modules for name in module.__all__
    }
    assert {name: lacking for name, lacking in found.items() if lacking} == {}


def test_an_omission_is_noticed():
    def scaled(x, factor) -> float:
        """Multiply.

        Parameters
        ----------
        x : float
            A number.
        """

    assert omissions(scaled) == ["Examples", "factor", "Returns"]
