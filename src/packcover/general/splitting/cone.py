"""The eigenvalue problems of splitting, on the groups of blocks of a flat array."""

from __future__ import annotations

import numpy as np

from ...linalg.arrays import Array
from ...linalg.dense import cholesky, eigenpairs, eigenvalues, matmul
from ..form import Form, Group


def positive_part(form: Form, flat: Array) -> Array:
    """The nearest point of the cone."""
    nearest: Array = np.maximum(flat, 0)
    for group in (group for group in form.groups if len(group.shape) > 1):
        part = _positive_part(_hermitian(group, flat))
        if group.is_complex:
            part = np.block([[part.real, -part.imag], [part.imag, part.real]])
        group.of(nearest)[...] = part
    return nearest


def least_eigenvalue(form: Form, flat: Array, base: Array | None = None) -> float:
    """The greatest λ with flat ⪰ λ·base, for a definite `base` that is I by default."""
    least = np.inf
    for group in form.groups:
        blocks, bases = _hermitian(group, flat), None if base is None else _hermitian(group, base)
        if blocks.ndim == 1:
            values = blocks if bases is None else blocks / bases
        elif blocks.ndim == 2:
            values = eigenvalues(blocks, None if bases is None else cholesky(bases))
        else:
            root = (
                np.eye(blocks.shape[1])
                if bases is None
                else np.linalg.inv(np.linalg.cholesky(bases))
            )
            values = np.linalg.eigvalsh(root @ blocks @ root.conj().mT)
        least = min(least, values.min())
    return float(least)


def _hermitian(group: Group, flat: Array) -> Array:
    """The group's blocks. [[Re, −Im], [Im, Re]] becomes Re + i·Im, which has half the side."""
    blocks, n = group.of(flat), group.shape[-1] // 2
    if not group.is_complex:
        return blocks
    real = blocks[..., :n, :n] + blocks[..., n:, n:]
    return np.asarray((real + 1j * (blocks[..., n:, :n] - blocks[..., :n, n:])) / 2)


def _positive_part(blocks: Array) -> Array:
    """Of a stack, or of one matrix from the fewer of its positive and its negative eigenvalues."""
    if blocks.ndim == 3:
        values, basis = np.linalg.eigh(blocks)
        return np.asarray(basis * np.maximum(values, 0)[:, None] @ basis.conj().mT)
    values, basis = eigenpairs(blocks)
    split = int(np.searchsorted(values, 0))
    used = slice(split, None) if 2 * split > len(values) else slice(split)
    part = matmul(basis[:, used] * values[used], basis[:, used].conj().T)
    return np.asarray(part if used.start else (blocks + blocks.conj().T) / 2 - part)
