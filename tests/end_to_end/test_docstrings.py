"""The examples in the docstrings run, with `np` and `pc` defined."""

import doctest
import importlib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import packcover as pc

ROOT = Path(pc.__file__).parent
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
