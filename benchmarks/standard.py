"""A problem as general solvers take it, in either of its two formulations."""

import gzip
import re
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from packcover.general.form import Form
from packcover.problem import formulation_of, matrix_program_of


@dataclass
class Standard:
    """Minimise cost·v with table·v − constant in each block's cone.

    A block of side n > 0 has a row for each entry of its lower triangle, by rows; one of side −n is
    n inequalities. Unless v is free, the last block is v ≥ 0.
    """

    cost: np.ndarray
    blocks: list
    is_free: bool = False

    @property
    def is_linear(self):
        return all(side < 0 for side, _, _ in self.blocks)

    @property
    def dual_is_smaller(self):
        """Whether an interior method's linear system is smaller on the dual."""
        rows = sum(len(constant) for _, _, constant in self.blocks[:-1])
        return rows < len(self.cost) and not self.is_free

    def dual(self):
        """In the entries of the multipliers. Its last block's own multiplier is v."""
        sizes = [len(constant) for _, _, constant in self.blocks[:-1]]
        pick, starts = sp.eye_array(sum(sizes), format="csr"), np.cumsum([0, *sizes])
        weights = np.concatenate(
            [np.where(np.equal(*cells(side)), 1.0, 2.0) for side, _, _ in self.blocks[:-1]]
        )
        table = sp.vstack([table for _, table, _ in self.blocks[:-1]])
        blocks = [
            (side, pick[starts[k] : starts[k + 1]], np.zeros(sizes[k]))
            for k, (side, _, _) in enumerate(self.blocks[:-1])
        ]
        cost = -weights * np.concatenate([constant for _, _, constant in self.blocks[:-1]])
        return Standard(
            cost, [*blocks, (-len(self.cost), -sp.csr_array(table.T * weights), -self.cost)]
        )

    def write(self, path):
        sizes = " ".join(str(side) for side, _, _ in self.blocks)
        records = []
        for number, (side, table, constant) in enumerate(self.blocks, 1):
            entries = sp.hstack([sp.csr_array(constant[:, None]), table]).tocoo()
            (i, j) = cells(side)
            records.append(
                np.c_[
                    entries.col,
                    np.full(entries.nnz, number),
                    j[entries.row] + 1,
                    i[entries.row] + 1,
                    entries.data,
                ]
            )
        records = np.concatenate(records)
        header = (
            f"{len(self.cost)}\n{len(self.blocks)}\n{sizes}\n"
            f"{' '.join(map(repr, self.cost.tolist()))}"
        )
        columns = records[np.argsort(records[:, 0], kind="stable")].T
        lines = map(
            "{} {} {} {} {!r}".format, *columns[:4].astype(int).tolist(), columns[4].tolist()
        )
        path.write_text("\n".join([header, *lines, ""]))


def cells(side):
    return np.tril_indices(side) if side > 0 else (np.arange(-side),) * 2


def _block(side, count, matrix, i, j, value):
    """A block from entries (i, j) of the matrices 1 to `count`, and of the constant, matrix 0."""
    i, j = np.maximum(i, j), np.minimum(i, j)
    row, height = (i * (i + 1) // 2 + j, side * (side + 1) // 2) if side > 0 else (i, -side)
    table = sp.csc_array((value, (row, matrix)), shape=(height, count + 1))
    return side, sp.csr_array(table[:, 1:]), table[:, [0]].toarray().ravel()


def from_sdpa(path):
    """A sparse SDPA file, as it stands."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        text = "".join(line for line in file if line[0] not in '"*')
    numbers = np.array(re.findall(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", text), float)
    count, blocks = numbers[:2].astype(int)
    sides, cost, entries = np.split(numbers[2:], [blocks, blocks + count])
    (matrix, block, i, j), value = entries.reshape(-1, 5)[:, :4].T.astype(int), entries[4::5]
    parts = [
        _block(int(side), count, *(each[block == k] for each in (matrix, i - 1, j - 1, value)))
        for k, side in enumerate(sides, 1)
    ]
    return Standard(cost, parts, is_free=True)


def of_matrix_program(problem):
    """The dual of min ⟨C, X⟩ with A(X) = b: minimise −b·v with C − Σ vᵢ·Aᵢ ⪰ 0."""
    form, blocks = Form(program := matrix_program_of(problem)), []
    table = -sp.hstack([sp.csr_array(form.cost[:, None]), form.on_cells.T], format="csr")
    for group in form.groups:
        n, places = group.shape[-1], group.of(np.arange(form.length))
        if places.ndim == 1:  # the scalars
            blocks.append((-n, table[places]))
        else:
            blocks += [(n, table[block[cells(n)]]) for block in places.reshape(-1, n, n)]
    parts = [(side, part[:, 1:], part[:, [0]].toarray().ravel()) for side, part in blocks]
    return Standard(-program.rhs, parts, is_free=True)


def standard_form(problem):
    """For real problems. v is x, then μ if there is one; a maximum changes sign."""
    d, mixed = formulation_of(problem).d, formulation_of(problem).objective.weights is None
    blocks = []
    for block in formulation_of(problem).blocks:
        sign, n = -1 if block.packing else 1, block.n - (block.bound.spike is not None)
        if block.is_linear:
            side, table, bound = -n, block.rows.csr, block.bound.data
        else:  # a graph loses a node, so that there is a strictly feasible point
            i, j, variable, value = map(
                np.concatenate, zip(*block.operator.record_batches(), strict=True)
            )
            kept = (j <= i) & (i < n)
            at = (i[kept].astype(np.int64) * (i[kept] + 1) // 2 + j[kept], variable[kept])
            side, table = n, sp.csr_array((value[kept], at), shape=(n * (n + 1) // 2, d))
            bound = block.bound.dense()[cells(n)]
        if mixed:
            table = sp.hstack([table, sp.csr_array(-bound[:, None] * block.packing)], format="csr")
        blocks.append((side, sign * table, sign * bound * (not (mixed and block.packing))))
    cost = (
        np.eye(1, d + 1, d)[0]
        if mixed
        else formulation_of(problem).objective.weights
        * (-1 if formulation_of(problem).objective.maximise else 1)
    )
    return Standard(
        cost, [*blocks, (-len(cost), sp.eye_array(len(cost), format="csr"), np.zeros(len(cost)))]
    )
