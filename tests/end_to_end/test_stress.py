import pytest

import packcover as pc

import stress


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_hostile_problems_give_no_false_bound(first):
    statuses = [stress.run(seed)[0] for seed in range(first, first + 50)]
    assert statuses.count("stalled") <= 3


def test_steps_beyond_single_precision_raise_no_warning():
    assert stress.run(24271)[1] == "exact"


@pytest.mark.parametrize("seed", [566, 1750, 2641])
def test_a_least_cost_of_zero_under_both_kinds_of_constraint_is_reached(seed):
    instance, options = stress.hostile(seed)
    assert stress.run(seed)[0] == "optimal"
    assert pc.solve(instance.problem(), **options).value == 0


@pytest.mark.parametrize("seed", [18569, 21795])
def test_a_round_whose_point_covers_nothing_does_not_end_the_solve(seed):
    assert stress.run(seed) == ("optimal", "exact")
