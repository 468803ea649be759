import sys

import pytest

import packcover as pc
from packcover.cli import main


def test_missing_extra_names_its_install_command(tmp_path, monkeypatch, capsys):
    for module in ("openpyxl", "matplotlib.pyplot", "cvxpy"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "packcover.cvxpy", raising=False)
    assert main(["design", str(tmp_path / "a.xlsx")]) == 2
    assert 'pip install ".[tables]"' in capsys.readouterr().err
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        pc.solve(pc.Maximize([1], [pc.Diagonal(1) <= 1])).plot()
    with pytest.raises(ImportError, match=r'pip install "\.\[cvxpy\]"'):
        __import__("packcover.cvxpy")
