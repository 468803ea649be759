"""Files whose models need the rules."""

import dataclasses

import numpy as np
import pytest

import packcover as pc
from packcover.cli import main
from packcover.model.frame import Frame
from packcover.problem import framed

# Maximise t = 3x + 2y with x + y ≤ 4 and x ≤ 3; t is free.
NAMED = """NAME named
OBJSENSE
 MAX
ROWS
 N gain
 E total
 L room
COLUMNS
 t gain 1 total -1
 x room 1 total 3
 y room 1 total 2
RHS
 r room 4
BOUNDS
 FR b t
 UP b x 3
ENDATA
"""
# Max-cut of one edge: X ⪰ 0, with each diagonal entry at most and at least 1.
CUT = (
    "3\n2\n-4 2\n-0.25 0.5 -0.25\n0 1 1 1 1\n1 1 1 1 1\n0 1 2 2 -1\n1 1 2 2 -1\n0 1 3 3 1\n"
    "3 1 3 3 1\n0 1 4 4 -1\n3 1 4 4 -1\n1 2 1 1 1\n2 2 1 2 1\n3 2 2 2 1\n"
)


def test_a_named_variable_is_in_the_result_and_in_its_proof(tmp_path):
    (tmp_path / "p.mps").write_text(NAMED)
    pc.write(pc.read(tmp_path / "p.mps"), tmp_path / "p.npz")
    problem = pc.read(tmp_path / "p.npz")
    result = pc.solve(problem, tol=1e-8)
    np.testing.assert_allclose(result.x, [11, 3, 1], atol=1e-6)
    pc.verify(problem, result)
    assert pc.solve(problem, warm_start=result).value == pytest.approx(11, rel=1e-3)
    with pytest.raises(pc.VerificationError, match="equation"):
        pc.verify(problem, dataclasses.replace(result, x=result.x * [0.9, 1, 1]))


def test_an_sdpa_file_with_a_matrix_variable(tmp_path):
    (tmp_path / "p.dat-s").write_text(CUT)
    assert main(["solve", str(tmp_path / "p.dat-s"), "-o", str(tmp_path / "p.sol")]) == 0
    first = (tmp_path / "p.sol").read_text().splitlines()[0]
    np.testing.assert_allclose(np.array(first.split(), float), [1, -1, 1], atol=5e-3)


@pytest.mark.parametrize(("cost", "status"), [(0, "unbounded"), (1, "stalled")])
def test_a_stored_dual_is_unbounded_only_if_its_model_is_feasible(cost, status, tmp_path):
    """The dual has x₀ ≤ 1 and x₀ ≥ 2. With a gain on the free x₁, the model has no point either."""
    dual = pc.Maximize([1, cost], [pc.Linear([[1, 0]]) <= 1, pc.Linear([[1, 0]]) >= 2])
    pc.write(framed(dual, Frame(is_dual=True)), path := tmp_path / "p.npz")
    result = pc.solve(problem := pc.read(path))
    assert result.status == status
    pc.verify(problem, result)
