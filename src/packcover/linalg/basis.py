"""The way back from a well-conditioned basis to the user's coordinates, in doubles."""

from __future__ import annotations

import numpy as np

from .arrays import EPSILON, Array
from .dense import matmul
from .rounding import product

# Rounding the rows R costs the share ε/√λ of S = Rᴴ·R, where λ is its least eigenvalue at unit
# diagonal. If λ < SAFE_LEVEL, their change of basis needs accurate products.
SAFE_LEVEL = 1e-13
# A column is left as it is if its rounding error is at most HARMLESS times its length.
HARMLESS = 1e-9
# The multiples are s = 1 + k·STRETCH for k < min(MOST_TRIALS, TRIAL_ENTRIES/entries).
STRETCH, MOST_TRIALS, TRIAL_ENTRIES = np.pi * 1e-14, 1024, 2**18


def from_basis(basis: Array, columns: Array) -> Array:
    """U ≈ T·V, for T = `basis` and V = `columns`, such that T⁻¹·U is as near to V as can be found.

    Merely rounding T·v to doubles moves T⁻¹·T·v by about ε·cond(T)·‖v‖, and mostly in a single
    direction. Where that matters, many multiples T·(s·v) with s within 1e-10 of 1 are formed. Their
    rounding errors e are unrelated, so the least ‖T⁻¹·e‖ is smaller by up to the number of trials.
    Zeros stay zero, so a product of triangular matrices is triangular.
    """
    found, units = matmul(basis, columns), abs(basis).max(axis=1, keepdims=True)
    inverse = np.linalg.inv(basis / units) / units.T
    losses = EPSILON * matmul(abs(inverse), matmul(abs(basis), abs(columns))).max(axis=0)
    harmed = np.flatnonzero(losses > HARMLESS * abs(columns).max(axis=0))
    if not len(harmed):
        return found
    count = np.clip(TRIAL_ENTRIES // (len(basis) * len(harmed)), 1, MOST_TRIALS)
    multiples = np.kron(columns[:, harmed], 1 + STRETCH * np.arange(count))
    trials = product(basis, multiples)[0]
    errors = product(np.c_[basis, -np.eye(len(basis))], np.r_[multiples, trials])[0]
    lengths = np.linalg.norm(matmul(inverse, errors), axis=0).reshape(-1, count)
    found[:, harmed] = trials[:, count * np.arange(len(harmed)) + lengths.argmin(axis=1)]
    return found
