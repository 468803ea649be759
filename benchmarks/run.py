"""Measure packcover, and write benchmarks/results.json, from which report.py makes the pages.

    python benchmarks/run.py [--only SECTION ...] [--smoke] [--minutes MINUTES]

A section is a function that yields, for each case, its name and a function that measures it.
"""

import argparse
import importlib.metadata
import json
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import applications
import field
import large
import plans
import processes
import relaxations
import small
import solvers
import timing

import packcover as pc

ROOT = Path(__file__).resolve().parents[1]
RESULTS, SMOKE_RESULTS = ROOT / "benchmarks/results.json", ROOT / "build/smoke/results.json"
# In the order of running. The last large run takes what is left of the time.
SECTIONS = {
    section.__name__: section
    for section in (
        solvers.positive,
        solvers.matrices,
        relaxations.relaxations,
        solvers.sdplib,
        field.tables,
        field.graphs,
        applications.designs,
        applications.applications,
        plans.optima,
        plans.plans,
        small.small,
        processes.processes,
        solvers.growth,
        large.cluster,
        large.large,
    )
}
PACKAGES = ["numpy", "scipy", "numba", "cvxpy", "scs", "clarabel", "qics", "ortools", "pyDOE3"]
DEBIAN_PACKAGES = ["coinor-csdp", "sdpa", "dsdp"]
# Between them, these cases use the kernels of positive programs.
WARM_UP = ["design-1000", "maxcut-3000", "scaling-400", "hubs-1000", "balance-4000"]


def output_of(*command):
    if not shutil.which(command[0]):
        return ""
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()


def machine():
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    has_affinity = hasattr(os, "sched_getaffinity")
    return {
        "processor": names[0] if names else platform.machine(),
        "cores": len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count(),
        "memory": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        "system": platform.system(),
    }


def versions():
    found = {"packcover": pc.__version__, "Python": platform.python_version()}
    installed = {each.name: each.version for each in importlib.metadata.distributions()}
    found |= {name: installed.get(name) for name in PACKAGES}
    found |= {name: output_of("dpkg-query", "-Wf${Version}", name) for name in DEBIAN_PACKAGES}
    return {name: version for name, version in found.items() if version}


def commit():
    changed = output_of("git", "status", "--porcelain", "--", "src", "benchmarks/*.py")
    return (output_of("git", "rev-parse", "--short", "HEAD") or "unknown") + "+" * bool(changed)


def brief(row):
    """A line on the progress: each contender's runs, and why any run failed."""

    def text(run):
        if "seconds" not in run:
            return f"FAILED ({run['failed']})" if "failed" in run else f"over {run['over']:.3g}"
        return f"{run['seconds']:.3g}" + ("" if timing.is_finished(run) else f" ({run['status']})")

    if "failed" in row:
        return text(row)
    runs = {peer: [run] for peer, run in row.get("trials", {}).items()} | row["runs"]
    return "; ".join(f"{name} {' '.join(map(text, each))}" for name, each in runs.items())


def measured(section, smoke):
    """The section's rows. A case that fails is recorded as such."""
    start, load, rows = time.monotonic(), os.getloadavg()[0], []
    for name, run in section(smoke):
        try:
            row = run() if timing.seconds_left() > 0 else {"failed": "the benchmark's time was up"}
        except Exception as error:
            row = {"failed": f"{type(error).__name__}: {error}"}
        rows.append({"case": name, **row})
        print(f"  {name}: {brief(row)}", flush=True)
    return {"commit": commit(), "load": load, "seconds": time.monotonic() - start, "rows": rows}


def save(results, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps(results, indent=1, ensure_ascii=False)
    text = re.sub(r"\{[^{}]*\}", lambda run: re.sub(r"\n *", " ", run[0]), text)  # a run to a line
    (partial := path.with_suffix(".partial")).write_text(text + "\n", "utf-8")
    partial.replace(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, help="measure these anew, and keep the others")
    add("--smoke", action="store_true", help="use tiny sizes, and write build/smoke/results.json")
    add("--minutes", type=float, default=13.7, help="cases beyond this time are recorded as failed")
    options, start = parser.parse_args(), time.monotonic()
    path, timing.deadline = (
        SMOKE_RESULTS if options.smoke else RESULTS,
        start + 60 * options.minutes,
    )
    kept = json.loads(path.read_text("utf-8"))["sections"] if options.only and path.exists() else {}
    results = {"machine": machine(), "versions": versions(), "sections": kept}
    os.environ["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        for name in () if options.smoke else WARM_UP:
            print(f"warming up on {name}: {brief({'runs': {'': [solvers.run_ours(name)]}})}")
        for name in options.only or SECTIONS:
            print(f"{name}, from {time.monotonic() - start:.0f} s", flush=True)
            kept[name] = measured(SECTIONS[name], options.smoke)
            save(results, path)
    finally:
        timing.stop()
    print(f"wrote {path} in {time.monotonic() - start:.0f} s")


if __name__ == "__main__":
    main()
