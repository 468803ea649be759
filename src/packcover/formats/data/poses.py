"""Pose graphs in g2o's format."""

from __future__ import annotations

import numpy as np

from ...linalg.arrays import Array
from .. import text
from ..text import FormatError, PathLike
from .edge_lists import GraphFile

# The number of fields of each kind of edge.
_POSE_EDGES = {"EDGE_SE2": 12, "EDGE_SE3:QUAT": 31}


def read_pose_graph(path: PathLike, encoding: str | None = None) -> tuple[GraphFile, Array]:
    """The graph, weighted by each rotation's precision, and its edges between consecutive poses."""
    pairs, weights = [], []
    for line, content, _, _ in text.read_lines(path, encoding):
        fields = content.partition("#")[0].split()
        if not fields or not fields[0].upper().startswith("EDGE"):
            continue
        tag = fields[0].upper()
        if tag not in _POSE_EDGES:
            raise FormatError(
                path,
                line,
                f"{fields[0][:40]} is not an edge between poses; those are "
                f"{' and '.join(_POSE_EDGES)}",
            )
        if len(fields) != _POSE_EDGES[tag]:
            raise FormatError(
                path,
                line,
                f"{tag} has {_POSE_EDGES[tag] - 1} numbers, but this has {len(fields) - 1}",
            )
        pairs.append([text.whole(path, line, token, "a pose", 0, 2**53) for token in fields[1:3]])
        values = [text.number(path, line, token, "each field") for token in fields[3:]]
        weights.append(values[-1] if tag == "EDGE_SE2" else _rotation_precision(values[-6:]))
        if not 0 < weights[-1] < np.inf:
            raise FormatError(
                path, line, "the information on the rotation is not positive definite"
            )
    if not pairs:
        raise FormatError(path, None, f"has no {' or '.join(_POSE_EDGES)} line")
    labels, ends = np.unique(np.ravel(pairs), return_inverse=True)
    ends = ends.reshape(-1, 2)
    return GraphFile(ends, np.array(weights), labels.tolist(), "g2o"), abs(
        ends[:, 0] - ends[:, 1]
    ) == 1


def _rotation_precision(upper: list[float]) -> float:
    """3/(2·tr Ω⁻¹) for the rotation's information Ω: the concentration of an isotropic model."""
    information = np.zeros((3, 3))
    information[np.triu_indices(3)] = upper
    levels = np.linalg.eigvalsh(information, "U")
    return 1.5 / float((1 / levels).sum()) if levels[0] > 0 else 0.0
