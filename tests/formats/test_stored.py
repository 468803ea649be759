"""What every release has stored still opens."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import packcover as pc

from stored_problems import matrix_problems, problems

FOLDER = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize(
    ("version", "proof", "tol"), [(1, "rounded", np.inf), (2, "relaxed", 1e-3)]
)
def test_a_problem_and_its_result_open(version, proof, tol):
    problem = pc.read(FOLDER / f"problem-v{version}.npz")
    result = pc.Result.load(FOLDER / f"result-v{version}.npz")
    assert (result.status, result.proof, result.tol) == ("optimal", proof, tol)
    assert pc.verify(problem, result) == pytest.approx((result.lower, result.upper), rel=1e-9)


@pytest.mark.parametrize("name", ["", "trace-", "determinant-"])
def test_eliminated_variables_and_criteria_of_version_3_open(name):
    problem = pc.read(FOLDER / f"{name}problem-v3.npz")
    result = pc.Result.load(FOLDER / f"{name}result-v3.npz")
    assert pc.verify(problem, result) == pytest.approx((result.lower, result.upper), rel=1e-9)
    assert pc.solve(problem).value == pytest.approx(result.value, rel=1e-3)


@pytest.mark.parametrize("name", problems())
def test_a_checkpoint_of_version_1_is_proved_anew_and_resumed(name, tmp_path):
    path = shutil.copy(FOLDER / f"checkpoint-{name}-v1.npz", tmp_path)
    problem, saved = problems()[name], pc.Result.load(path)
    at_once = pc.solve(problem, max_iter=0, checkpoint=shutil.copy(path, tmp_path / "copy.npz"))
    assert at_once.lower == pytest.approx(saved.lower, rel=1e-9)
    assert saved.violation or at_once.upper == pytest.approx(saved.upper, rel=1e-9)
    result = pc.solve(problem, tol=1e-6, checkpoint=path)
    assert (result.status, result.proof) == ("optimal", "relaxed" if saved.violation else "exact")
    pc.verify(problem, pc.Result.load(path))


def test_a_checkpoint_of_version_1_is_refused_for_another_problem(tmp_path):
    path = shutil.copy(FOLDER / "checkpoint-graph-v1.npz", tmp_path)
    with pytest.raises(ValueError, match="another problem"):
        pc.solve(problems()["clipped"], checkpoint=path)


@pytest.mark.parametrize("name", problems())
def test_the_numbers_that_were_passed_in_are_stored(name, tmp_path):
    problem = problems()[name]
    pc.write(problem, tmp_path / "p.npz")
    first, second = (pc.solve(own) for own in (problem, pc.read(tmp_path / "p.npz")))
    assert (first.lower, first.upper, first.proof) == (second.lower, second.upper, second.proof)


@pytest.mark.parametrize("name", problems())
def test_a_result_of_version_1_is_still_verified(name):
    saved = pc.Result.load(FOLDER / f"checkpoint-{name}-v1.npz")
    assert saved.proof == "rounded"
    assert pc.verify(problems()[name], saved) == pytest.approx((saved.lower, saved.upper), rel=1e-9)


def test_a_slight_violation_excuses_no_more_than_rounding():
    saved = pc.Result.load(FOLDER / "checkpoint-equation-v1.npz")
    assert saved.violation > 0
    for forged in (replace(saved, violation=1e-9), replace(saved, x=saved.x * (1 + 5e-10))):
        with pytest.raises(pc.VerificationError, match=r"a violation rules out|x violates"):
            pc.verify(problems()["equation"], forged)


def test_a_model_stored_in_version_1_is_not_taken_for_exact():
    """Its SDPA source has the lower bounds 0.1 and −0.3, and shifting by them rounds."""
    assert pc.solve(pc.read(FOLDER / "shifted-v1.npz")).proof == "rounded"


def test_a_diagonal_bound_that_came_dense_is_stored_sparse(tmp_path):
    pc.write(pc.Maximize(1, [pc.Diagonal(500) <= 2 * np.eye(500)]), tmp_path / "p.npz")
    assert (tmp_path / "p.npz").stat().st_size < 100_000
    problem = pc.read(tmp_path / "p.npz")
    assert pc.verify(problem, pc.solve(problem)) == pytest.approx((1000, 1000), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "optimum"), [("pentagon", 5**0.5), ("complex", 0.5), ("unbounded", np.inf)]
)
def test_programs_in_matrix_variables_of_version_4_open_and_resume(name, optimum, tmp_path):
    path = shutil.copy(FOLDER / f"checkpoint-{name}-v4.npz", tmp_path)
    for problem in (pc.read(FOLDER / f"{name}-problem-v4.npz"), matrix_problems()[name]):
        assert pc.verify(problem, pc.Result.load(path)) == pytest.approx((optimum,) * 2, rel=1e-3)
        assert pc.solve(problem, tol=1e-6, checkpoint=path).value == pytest.approx(optimum)
