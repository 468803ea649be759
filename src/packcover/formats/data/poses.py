"""Pose graphs in g2o's format."""

from __future__ import annotations

import re

import numpy as np

from ...linalg.arrays import Array
from ..scanner import Scanner
from ..text import FormatError, PathLike, read_text
from .edge_lists import GraphFile

# How many numbers each kind of edge has.
_POSE_EDGES = {"EDGE_SE2": 11, "EDGE_SE3:QUAT": 30}


def read_pose_graph(path: PathLike, encoding: str | None = None) -> tuple[GraphFile, Array]:
    """The graph, weighted by each rotation's precision, and its edges between consecutive poses."""
    pairs, weights, tags = [], [], " or ".join(_POSE_EDGES)
    file = Scanner(path, re.sub(rb"#.*", b"", read_text(path, encoding)))
    for tag, *fields in file:
        if not (tag := tag.upper()).startswith("EDGE"):
            continue
        if tag not in _POSE_EDGES:
            raise file.error(f"{tag[:40]} is not an edge between poses, as is {tags}")
        if len(fields) != _POSE_EDGES[tag]:
            raise file.error(f"{tag} has {_POSE_EDGES[tag]} numbers, but this has {len(fields)}")
        pairs.append([file.whole(token, "a pose", 0, 2**63 - 1) for token in fields[:2]])
        values = [file.number(token, "each field") for token in fields[2:]]
        weights.append(values[-1] if tag == "EDGE_SE2" else _rotation_precision(values[-6:]))
        if not 0 < weights[-1] < np.inf:
            raise file.error("the rotation's information is not positive definite")
    if not pairs:
        raise FormatError(path, None, f"has no {tags} line")
    labels, ends = np.unique(pairs, return_inverse=True)
    is_odometry = abs(ends[:, 0] - ends[:, 1]) == 1
    return GraphFile(ends, np.array(weights), labels.tolist(), "g2o"), is_odometry


def _rotation_precision(upper: list[float]) -> float:
    """3/(2·tr Ω⁻¹) for the rotation's information Ω: the concentration of an isotropic model."""
    information = np.zeros((3, 3))
    information[np.triu_indices(3)] = upper
    eigenvalues = np.linalg.eigvalsh(information, "U")
    return 1.5 / float((1 / eigenvalues).sum()) if eigenvalues[0] > 0 else 0.0
