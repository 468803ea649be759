"""Time packcover beside the other solvers that are installed, one at a time, and print Markdown.

python benchmarks/run.py [CASE ...] [--limit SECONDS] [--picture PATH]
"""

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import cases
import numpy as np
import peers
from standard import standard_form

TOLERANCES = (1e-2, 1e-3, 1e-6)
OURS = str(Path(__file__).with_name("ours.py"))
# A solver's set-up, which is not timed, may take this many seconds.
SET_UP = 60
# A process is stopped beyond this many megabytes, before it takes the machine down.
MEMORY = 8000
# An objective further from the optimum than this many tolerances, and than this, is no answer.
ACCEPTED_TOLERANCES, ACCEPTED_ERROR = 10, 1e-4


@dataclass
class Run:
    seconds: float
    megabytes: float = np.nan
    infeasibility: float = np.nan
    remark: str = ""

    def __str__(self):
        return (
            self.remark
            or f"{self.seconds:.3g} s, {self.megabytes:.0f} MB, {self.infeasibility:.0e}".replace(
                "0e+00", "0"
            )
        )


def watch(command, folder, limit, timed_at_once):
    """(seconds, peak megabytes), with infinite seconds if it had to be stopped."""
    for stale in (*folder.glob("answer.*"), folder / "started"):
        stale.unlink(missing_ok=True)
    start = time.perf_counter()
    peak, deadline = 0.0, start + (limit if timed_at_once else SET_UP)
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        while child.poll() is None:
            peak = max(peak, peak_memory(child.pid))
            if not timed_at_once and (folder / "started").exists():
                timed_at_once, deadline = True, time.perf_counter() + limit
            if time.perf_counter() > deadline or peak > MEMORY:
                child.kill()
                return np.inf, peak
            time.sleep(0.005)
    return time.perf_counter() - start, peak or np.nan


def peak_memory(pid):
    try:
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
    except (OSError, IndexError):
        return 0.0


def exceeded(peak, limit):
    return f"over {MEMORY / 1000:g} GB" if peak > MEMORY else f"over {limit:g} s"


def run_ours(name, folder, tol, *threads):
    peak = watch([sys.executable, OURS, name, str(folder), str(tol), *threads], folder, 600, True)[
        1
    ]
    return peak, *pickle.loads((folder / "answer.pickle").read_bytes())


def run_peer(name, folder, form, tol, optimum, limit):
    wall, peak = watch(peers.command(name, folder, tol), folder, limit, name in peers.PROGRAMS)
    if wall == np.inf:
        return Run(np.inf, remark=exceeded(peak, limit))
    try:
        seconds, v = peers.answer(name, folder, form, wall)
        error = abs(form.cost @ v / optimum - 1)
    except (OSError, IndexError, ValueError):
        return Run(np.inf, remark="failed")
    if not error <= max(ACCEPTED_TOLERANCES * tol, ACCEPTED_ERROR):
        return Run(np.inf, remark=f"off by {error:.0e}")
    return Run(seconds, peak, form.infeasibility(v))


def compare(name, folder, limit):
    """Every solver's run at every tolerance."""
    form = standard_form(cases.load(name))
    (folder / "standard.pickle").write_bytes(pickle.dumps(form))
    (folder / "on-dual").unlink(missing_ok=True)
    if not form.is_linear:
        (form.dual() if form.dual_is_smaller else form).write(folder / "model.dat-s")
        if form.dual_is_smaller:
            (folder / "on-dual").touch()
    runs = {"packcover": {}}
    for tol in TOLERANCES:
        peak, seconds, v, _, _ = run_ours(name, folder, tol)
        runs["packcover"][tol] = Run(
            seconds, peak, form.infeasibility(v), "" if seconds < np.inf else "short of it"
        )
    for peer in peers.installed(form):
        runs[peer], last = {}, None
        for (
            tol
        ) in TOLERANCES:  # what ran out of time at one tolerance is not tried at a tighter one
            hopeless = last is not None and last.remark.startswith("over")
            runs[peer][tol] = last = (
                last if hopeless else run_peer(peer, folder, form, tol, form.cost @ v, limit)
            )
    return runs


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def best_peer(runs, tol):
    return min(
        ((found[tol].seconds, name) for name, found in runs.items() if name != "packcover"),
        default=(np.inf, ""),
    )


def summarise(results):
    header("Case", *(f"at {tol:g}" for tol in TOLERANCES))
    for name, runs in results.items():
        cells = []
        for tol in TOLERANCES:
            ours, (theirs, peer) = runs["packcover"][tol].seconds, best_peer(runs, tol)
            verdict = (
                f"{theirs / ours:.1f}× faster than"
                if ours < theirs
                else f"**{ours / theirs:.1f}× slower** than"
            )
            cells.append("no peer finished" if theirs == np.inf else f"{verdict} {peer}")
        row(name, *cells)


def profile(names, folder):
    header(
        "Case", "Method", "Two threads", "One thread", "In BLAS and kernels", "Ten times the size"
    )
    for name in names:
        family, size = name.split("-")
        _, two, _, method, share = run_ours(name, folder, 1e-3, "2")
        one = run_ours(name, folder, 1e-3, "1")[1]
        large = run_ours(f"{family}-{10 * int(size)}", folder, 1e-3)[1]
        row(
            name,
            method,
            f"{two:.3g} s",
            f"{one:.3g} s",
            f"{share:.0%}",
            f"{large:.3g} s ({large / two:.0f}×)" if large < np.inf else "over 60 s",
        )


def draw(results, limit, path):
    import matplotlib.pyplot as plt

    axes = plt.subplots(figsize=(8, 4.2), layout="constrained")[1]
    for solver, marker in zip(
        ["packcover", *peers.MODULES, *peers.PROGRAMS], "o^vsDP<>X", strict=True
    ):
        points = [
            (runs[solver][1e-3].seconds, k)
            for k, runs in enumerate(results.values())
            if solver in runs
        ]
        if points := [point for point in points if point[0] < np.inf]:
            axes.semilogx(
                *zip(*points, strict=True),
                marker,
                label=solver,
                markersize=9 if solver == "packcover" else 6,
            )
    axes.set_yticks(range(len(results)), [name.split("/")[-1].split(".")[0] for name in results])
    axes.set_xlabel(f"seconds to a gap of 1e-3 (not shown: over {limit:g} s, or wrong)")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    plt.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="CASE", default=cases.default_names())
    parser.add_argument("--limit", type=float, default=10, help="seconds for each peer")
    parser.add_argument("--picture", help="draw the times at 1e-3 here")
    parser.add_argument("--no-profile", action="store_true", help="leave out threads and growth")
    options, results = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as folder:
        header("Case", "Solver", *(f"at {tol:g}" for tol in TOLERANCES))
        for name in options.names:
            results[name] = compare(name, Path(folder), options.limit)
            for solver, runs in results[name].items():
                row(name if solver == "packcover" else "", solver, *runs.values())
        summarise(results)
        if options.picture:
            draw(results, options.limit, options.picture)
        if not options.no_profile:
            profile([name for name in options.names if "/" not in name], Path(folder))


if __name__ == "__main__":
    main()
