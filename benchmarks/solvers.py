"""packcover beside general-purpose solvers, on SDPLIB, and against threads and size."""

import pickle
import tempfile
from functools import partial
from pathlib import Path

import cases
import numpy as np
import peers
import standard
import timing
from timing import OURS, outcome, timed

import packcover as pc
from packcover.problem import formulation_of

TOL = 1e-3
# Seconds for a peer and for packcover, and for packcover on a file of SDPLIB.
PEER_LIMIT, OUR_LIMIT, SDPLIB_LIMIT = 5, 15, 10
# A generated case that packcover solves in fewer seconds is followed by one of ten times the size.
SHORT = 0.1
# Peers hold dense matrices, and are not run on a greater side.
PEER_SIDE = 2500
PUBLIC_MATRICES = ["theta4", "gpp250-1", "control3", "truss8", "arch0"]
GROWING = [name.replace("knockoff-400", "knockoff-100") for name in cases.GENERATED]


def solved(name, threads, limit):
    """Task: one solve. "objective" is its value in the form that the peers are given."""
    problem = cases.load(name)
    result, seconds = timed(lambda: pc.solve(problem, tol=TOL, threads=threads, time_limit=limit))
    objective = result.value
    if name.startswith("lp/"):  # the peers get the recognised program, without the file's offset
        inner = formulation_of(problem)
        objective = inner.objective.weights @ inner.frame.inner_point(result.x)
    return outcome(result, seconds, objective=float(np.nan_to_num(objective)))


def run_ours(name, threads=None):
    return timing.ours(solved, name, threads, limit=OUR_LIMIT)


def form_of(name):
    """The case as the peers take it, or None if a side is too large for them."""
    if name.startswith("sdplib/"):
        return standard.from_sdpa(cases.path_of(name))
    problem = cases.load(name)
    sides = [block.n for block in formulation_of(problem).blocks if not block.is_linear]
    return standard.standard_form(problem) if max(sides, default=0) <= PEER_SIDE else None


def compared(ours, form, among=None):
    """The race on one case, between ours() and the peers that are installed and `among`."""
    installed = peers.installed(form) if form else []
    names = [peer for peer in dict.fromkeys(among or installed) if peer in installed]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if names:
            (folder / "standard.pickle").write_bytes(pickle.dumps(form))
        if set(names) & set(peers.READERS):
            (form.dual() if form.dual_is_smaller else form).write(folder / "model.dat-s")
        first = ours()

        def run_peer(peer, seconds):
            arguments = peer, folder, TOL, first["objective"], seconds
            grace = peers.GRACE.get(peer, 0)
            return timing.measure(peer, peers.solved, *arguments, limit=seconds, grace=grace)

        return timing.race(ours, run_peer, names, PEER_LIMIT, first)


def _races(names):
    """Each case's race, followed by larger ones while packcover's time is short."""
    rows = {}

    def run(name, among=None, has_peers=True):
        rows[name] = compared(partial(run_ours, name), form_of(name) if has_peers else None, among)
        return rows[name]

    for name in names:
        yield name, partial(run, name)
        for has_peers in () if "/" in name else (True, False):  # the second would take them minutes
            runs = rows[name]["runs"][OURS] if name in rows else []
            if not runs or np.median([each.get("seconds", SHORT) for each in runs]) >= SHORT:
                break
            among, name = [rows[name]["peer"], *peers.ON_LARGER], cases.resized(name, 10)
            yield name, partial(run, name, among, has_peers)


def positive(smoke):
    names = [cases.resized(name, 1 / 40) for name in cases.GENERATED] if smoke else cases.GENERATED
    public = ["sdplib/mcp100.dat-s", "lp/stein27.mps"] if smoke else cases.PUBLIC
    return _races(names + [name for name in public if cases.path_of(name)])


def matrices(smoke):
    public = [f"sdplib/{name}.dat-s" for name in (["truss1"] if smoke else PUBLIC_MATRICES)]
    return _races([name for name in public if cases.path_of(name)])


def verified(name, limit):
    """Task: one solve, whose result `verify` must then accept."""
    problem = cases.load(name)
    result, seconds = timed(lambda: pc.solve(problem, tol=TOL, time_limit=limit))
    pc.verify(problem, result)
    return outcome(result, seconds)


def sdplib(smoke):
    def run(name):
        return {"runs": {OURS: [timing.ours(verified, name, limit=SDPLIB_LIMIT)]}}

    for path in cases.public_files("sdplib/*.dat-s*"):
        if not smoke or path.stat().st_size < 2000:
            yield f"sdplib/{path.name}", partial(run, f"sdplib/{path.name}")


def growth(smoke):
    def run(name):
        large = cases.resized(name, 10)
        contenders = {"small": (name, 2), "two": (large, 2), "one": (large, 1)}
        runs = {key: partial(run_ours, *given) for key, given in contenders.items()}
        return {"runs": timing.interleaved(runs)}

    for name in ["design-40", "maxcut-20"] if smoke else GROWING:
        yield name, partial(run, name)
