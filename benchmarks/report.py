"""Make the measured parts of the README and the manual, and the picture, from results.json.

    python benchmarks/report.py [--smoke]

A page's text between `<!-- generated: NAME -->` and `<!-- end -->` is what the function NAME of
`BLOCKS` returns. With --smoke, the results of a smoke run go into copies under build/smoke.
"""

import argparse
import hashlib
import json
import re
import textwrap
from pathlib import Path
from statistics import median

from timing import OURS, is_finished

ROOT = Path(__file__).resolve().parents[1]
PAGES, PICTURE = ["README.md", "docs/benchmarks.md", "docs/scale.md"], "docs/images/benchmark.png"
MISSING = "Not measured in the last run of `make bench`."


def number(value):
    """Two significant digits, and whole numbers from 100."""
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.2g}".rstrip(".")


def duration(seconds):
    return f"{number(1000 * seconds)} ms" if seconds < 0.01 else f"{number(seconds)} s"


def scientific(value):
    return f"{value:.0e}".replace("e-0", "e-").replace("e+00", "")


def time_of(runs):
    """The median time, or else how the run that did not finish ended."""
    if not runs or "failed" in (last := runs[-1]):
        return "failed"
    if "over" in last:
        return f"over {duration(last['over'])}"
    if not is_finished(last):
        gap = "no finite gap" if last["gap"] is None else f"a gap of {scientific(last['gap'])}"
        return f"{gap} after {duration(last['seconds'])}"
    return duration(median(run["seconds"] for run in runs))


def runs_of(row, name=OURS):
    return row.get("runs", {}).get(name, [])


def ratios(numerators, denominators):
    """Each round's ratio of times, and whether they are only lower bounds, from a run cut short."""
    pairs = [
        (above, below)
        for above, below in zip(numerators, denominators, strict=False)
        if is_finished(above) or "over" in above
    ]
    if not all(map(is_finished, denominators)):
        pairs = []
    found = [above.get("over", above.get("seconds")) / below["seconds"] for above, below in pairs]
    return found, any("over" in above for above, _ in pairs)


def ratio_text(found, is_bound):
    if not found:
        return "–"
    if is_bound:
        return f"over {number(min(found))}×"
    return f"{number(median(found))}× ({number(min(found))}–{number(max(found))})"


def peer_runs(row):
    """The fastest peer's runs. If all ran out of time, that stands against each run of ours."""
    if row.get("peer"):
        return runs_of(row, row["peer"])
    stopped = [run for run in row.get("trials", {}).values() if "over" in run]
    return stopped[:1] * len(runs_of(row))


def speedup(row):
    return ratios(peer_runs(row), runs_of(row))


def race_cells(row):
    """packcover's time, the fastest peer's, and their ratio."""
    if runs := peer_runs(row):
        stopped = [name for name, run in row.get("trials", {}).items() if "over" in run]
        theirs = f"{row['peer'] or ', '.join(stopped)}: {time_of(runs)}"
    else:
        theirs = "none gave an answer" if row.get("trials") else "not run"
    return [time_of(runs_of(row)), theirs, ratio_text(*speedup(row))]


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def paragraph(text, indent=""):
    return textwrap.fill(text, 120, subsequent_indent=indent, break_on_hyphens=False)


def short_name(row):
    return row["case"].split("/")[1].split(".")[0] if "/" in row["case"] else row["case"]


def figure(runs, key, form):
    """A figure of the first run's answer."""
    return form(runs[0][key]) if runs and key in runs[0] else "–"


def races(rows):
    header = ["Case", OURS, "Fastest peer", "Ratio", "Peers without an answer"]

    def failures(row):
        return ", ".join(name for name, run in row.get("trials", {}).items() if "failed" in run)

    return table(header, [[short_name(row), *race_cells(row), failures(row)] for row in rows])


def relaxations(rows):
    def line(row):
        ours = (figure(runs_of(row), key, "{:.4g}".format) for key in ("bound", "answer"))
        theirs = (f"{row[key]:.4g}" if row.get(key) else "–" for key in ("heuristic", "metis"))
        return [row["case"], *race_cells(row), *ours, *theirs]

    header = ["Application", OURS, "Faster peer", "Ratio", "Proved bound", "Answer"]
    return table([*header, "NetworkX's", "METIS's"], map(line, rows))


def is_proved(row):
    return any(is_finished(run) and run["proof"] in ("exact", "probable") for run in runs_of(row))


def sdplib(rows):
    times = [runs_of(row)[0]["seconds"] for row in rows if is_proved(row)]
    text = f"Of {len(rows)} files tried, {len(times)} are proved"
    text += f", in a median time of {duration(median(times))}." if times else "."
    others = [
        f"`{short_name(row)}` ({run['proof'] if is_finished(run) else time_of([run])})"
        for row in rows
        if not is_proved(row)
        for run in runs_of(row) or [row]
    ]
    return paragraph(text + f" Not proved: {', '.join(others)}." * bool(others))


def _programs(rows, title, size):
    programs = next((list(row["runs"]) for row in rows if "runs" in row), [])

    def line(row):
        sizes = [run["size"] for each in programs for run in runs_of(row, each) if "size" in run]
        name = f"`{row['case']}`" + (size.format(*sizes[0]) if sizes else "")
        return [name, *(time_of(runs_of(row, each)) for each in programs)]

    return table([title, *programs], map(line, rows))


def tables(rows):
    return _programs(rows, "Table, to 1e-3", ", {:,} × {}")


def graphs(rows):
    return _programs(rows, "Graph, to 1e-2", ", {:,} nodes, {:,} edges")


def _judged_races(rows, title, key, form):
    def line(row):
        qualities = (figure(runs, key, form) for runs in (runs_of(row), peer_runs(row)))
        return [row["case"], *race_cells(row), *qualities]

    return table([title, OURS, "Fastest peer", "Ratio", f"Our {key}", "Theirs"], map(line, rows))


def designs(rows):
    return _judged_races(rows, "Design", "shortfall", lambda value: scientific(max(value, 0)))


def plans(rows):
    return _judged_races(rows, "Quadratic model", "merit", "{:.4f}".format)


def applications(rows):
    return "\n".join(f"- {row['case']}: {time_of(runs_of(row))}" for row in rows)


def reached(rows):
    """The plans that are as good as the proved optimum."""
    return [row for row in rows if any(run.get("share", 0) > 1 - 1e-9 for run in runs_of(row))]


def optima(rows):
    times = [runs_of(row)[0]["seconds"] for row in reached(rows)]
    text = f"`exact_design` reaches the optimum in {len(times)} of {len(rows)} cases"
    text += f", in at most {duration(max(times))}." if times else "."
    others = [
        f"{row['case']} ({figure(runs_of(row), 'share', '{:.4f}'.format)})"
        for row in rows
        if row not in reached(rows)
    ]
    return paragraph(text + f" The others' D-efficiency: {', '.join(others)}." * bool(others))


def small(rows):
    def entry(row):
        return f"{row['case']} {time_of(runs_of(row))}, {ratio_text(*speedup(row))}"

    return paragraph(f"packcover's time and the ratio: {'; '.join(map(entry, rows))}.")


def processes(rows):
    lines = [[row["case"], time_of(row.get("cold")), *race_cells(row)] for row in rows]
    return table(["File", "Cold", "Warm", "Peer", "Ratio to warm"], lines)


def growth(rows):
    def line(row):
        little, two, one = (runs_of(row, key) for key in ("small", "two", "one"))
        quotients = ratio_text(*ratios(two, little)), ratio_text(*ratios(one, two))
        return [row["case"], time_of(little), time_of(two), *quotients, figure(two, "method", str)]

    header = ["Case", "Time", "Ten times the size", "Growth", "One thread over two", "Method"]
    return table(header, map(line, rows))


def megabytes(count):
    return f"{number(count / 1e9)} GB" if count >= 1e9 else f"{number(count / 1e6)} MB"


def large(rows):
    def line(row):
        return [row["case"], time_of(runs_of(row)), figure(runs_of(row), "memory", megabytes)]

    return table(["Run, to 1e-2", "Time", "Memory"], map(line, rows))


def cluster(rows):
    forms = {"passes": str, "moved": megabytes, "memory": megabytes}
    lines = [
        [row["case"], time_of(runs := runs_of(row)), *(figure(runs, *f) for f in forms.items())]
        for row in rows
    ]
    text = table(["Size", "Time", "Passes", "Moved in all", "The client's peak memory"], lines)
    runs = [run for row in rows for run in runs_of(row) if is_finished(run)]
    if len(runs) == 2:
        slope = (runs[1]["memory"] - runs[0]["memory"]) / (runs[1]["rows"] - runs[0]["rows"])
        text += f"\n\nEach further row adds {slope:.0f} bytes to the client's peak memory."
    return text


def rows_of(results, section):
    return results["sections"].get(section, {}).get("rows", [])


def machine(results):
    host, sections = results["machine"], results["sections"].values()
    versions = ", ".join(f"{name} {version}" for name, version in results["versions"].items())
    commits = " and ".join(dict.fromkeys(f"`{section['commit']}`" for section in sections))
    return paragraph(
        f"Measured at commit {commits}, on {host['cores']} cores of an {host['processor']} with "
        f"{host['memory'] / 2**30:.0f} GiB under {host['system']}. Versions: {versions}."
    )


def _spread(rows):
    """How the cases' ratios are spread. A lower bound counts as its value."""
    found = [
        min(each) if is_bound else median(each) for each, is_bound in map(speedup, rows) if each
    ]
    lost = sum(not all(map(is_finished, runs_of(row) or [row])) for row in rows)
    if not found:
        return ""
    is_open = any(is_bound for _, is_bound in map(speedup, rows))
    return (
        f"faster in {sum(each > 1 for each in found)} of {len(found) + lost} cases, "
        f"with speed ratios from {number(min(found))} to {number(max(found))}"
        f"{' or more' * is_open} and a median of {number(median(found))}"
    )


def headline(results):
    """The README's figures."""
    points = []
    if spread := _spread(rows_of(results, "positive")):
        points.append(
            "On positive programs, to a gap of 1e-3 in a warm process, beside the fastest "
            f"general-purpose solver on each: {spread}."
        )
    if spread := _spread(rows_of(results, "matrices")):
        points.append(f"On SDPLIB's programs in a matrix variable, likewise: {spread}.")
    if spread := _spread(rows_of(results, "relaxations")):
        points.append(f"On theta numbers and other relaxations, beside SCS and CSDP: {spread}.")
    if rows := rows_of(results, "sdplib"):
        points.append(
            f"Of {len(rows)} SDPLIB files, {sum(map(is_proved, rows))} are proved to 1e-3."
        )
    if rows := rows_of(results, "optima"):
        points.append(
            f"Plans reach the proved optimum in {len(reached(rows))} of {len(rows)} cases."
        )
    if rows := rows_of(results, "large"):
        names = [row["case"][0].lower() + row["case"][1:] for row in rows]
        runs = (f"{name}, {time_of(runs_of(row))}" for name, row in zip(names, rows, strict=True))
        points.append(f"To a gap of 1e-2: {'; '.join(runs)}.")
    for row in rows_of(results, "processes")[:1]:
        points.append(f"A small file from the shell takes {time_of(runs_of(row))}, start included.")
    return "\n".join(paragraph(f"- {point}", "  ") for point in points)


# The tables that are made from the rows of the section of the same name, and those made from all.
OF_SECTION = [sdplib, tables, graphs, designs, applications, optima, plans, small, processes]
OF_SECTION += [relaxations, growth, cluster, large]
BLOCKS = {"positive": races, "matrices": races} | {make.__name__: make for make in OF_SECTION}
OF_ALL = {"machine": machine, "headline": headline}


def filled(text, results):
    """A page, with each generated block made anew."""

    def block(match):
        name = match[1]
        make, source = (OF_ALL[name], results) if name in OF_ALL else (BLOCKS[name], None)
        source = source or rows_of(results, name)
        body = make(source) if source and results["sections"] else ""
        return f"<!-- generated: {name} -->\n{body or MISSING}\n<!-- end -->"

    return re.sub(r"<!-- generated: (\w+) -->.*?<!-- end -->", block, text, flags=re.S)


def plotted(results):
    """Each case's name, its two times, the peer's label, and whether the peer was stopped."""
    points = []
    sections = ("positive", "matrices", "relaxations")
    for row in (row for section in sections for row in rows_of(results, section)):
        found, is_bound = speedup(row)
        if found:
            times = [
                median(run.get("seconds", run.get("over")) for run in runs if "failed" not in run)
                for runs in (runs_of(row), peer_runs(row))
            ]
            label = f"{row['peer'] or ''} {ratio_text(found, is_bound).split(' (')[0]}".strip()
            points.append((short_name(row), *times, label, is_bound))
    return points


def fingerprint(results):
    """The picture carries this, so that a test can tell whether it is that of the results."""
    return hashlib.sha256(json.dumps(plotted(results)).encode()).hexdigest()


def draw(results, path):
    from matplotlib.figure import Figure

    points = plotted(results)
    canvas = Figure((8, 1.1 + 0.2 * max(len(points), 2)), layout="constrained")
    axes = canvas.subplots()
    for k, (_, ours, theirs, label, is_bound) in enumerate(points):
        axes.plot([ours, theirs], [k, k], color="0.8")
        axes.plot(ours, k, "o", color="C0", label=OURS)
        kind = "peers stopped here" if is_bound else "fastest peer"
        axes.plot(theirs, k, ">" if is_bound else "s", color="C1", label=kind)
        place = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(label, (max(ours, theirs), k), fontsize=8, **place)
    if points:
        axes.set(xscale="log", xlabel="seconds to a gap of 1e-3", ylim=(len(points) - 0.3, -0.7))
        axes.set_xlim(right=3 * axes.get_xlim()[1])
        axes.set_yticks(range(len(points)), [point[0] for point in points], fontsize=9)
        axes.grid(axis="x", alpha=0.3)
        marks = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
        canvas.legend(marks.values(), marks, loc="outside upper center", ncols=3, frameon=False)
    else:
        axes.text(0.5, 0.5, "Not measured", ha="center")
        axes.set_axis_off()
    canvas.savefig(path, dpi=110, metadata={"Description": fingerprint(results)})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--smoke", action="store_true", help="read and write under build/smoke")
    is_smoke = parser.parse_args().smoke
    target = ROOT / "build/smoke" if is_smoke else ROOT
    source = target / ("results.json" if is_smoke else "benchmarks/results.json")
    results = json.loads(source.read_text("utf-8"))
    (target / PICTURE).parent.mkdir(parents=True, exist_ok=True)
    for page in PAGES:
        (target / page).write_text(filled((ROOT / page).read_text("utf-8"), results), "utf-8")
    draw(results, target / PICTURE)


if __name__ == "__main__":
    main()
