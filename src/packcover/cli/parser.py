"""The commands and their options."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, get_args

from .. import __version__
from ..driver.options import PROOFS, MethodName
from .reporting import BAD_INPUT

# The method `add_argument` of a command's parser.
Add = Callable[..., object]

_EXIT_CODES = (
    "exit codes: 0 optimal, 1 a proof does not hold, 2 bad usage or input, 3 infeasible,\n"
    "4 unbounded, 5 stopped at a limit or stalled, 130 interrupted, 143 terminated"
)
_PROGRAM = "an SDPA, CBF, MPS, LP, SeDuMi, OR-Library set cover or .npz file, perhaps gzipped"
_GRAPH = "an edge list, or a Gset, DIMACS, METIS, Matrix Market, GraphML, GML, GEXF or Pajek file"
_TABLE = "a CSV, .xlsx, .parquet or .npy file with"
_EXAMPLES = """examples:
  packcover solve model.dat-s --tol 1e-6 --output answer.npz
  packcover verify model.dat-s answer.npz
  packcover maxcut edges.csv --output sides.csv"""
# The keywords of a flag that also has a form --no-flag.
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}


def _count(given: str) -> int:
    """A count below 10¹⁵, which doubles hold exactly."""
    if not given.isdecimal() or int(given) >= 10**15:
        raise argparse.ArgumentTypeError(f"must be a whole number below 10^15, not {given[:40]!r}")
    return int(given)


def _sizes(given: str) -> Any:
    """N or LEAST:MOST, where either may be left out; or a list of LABEL= and one of those."""
    if "=" in given:
        items = (item.rpartition("=") for item in given.split(","))
        return {label.strip(): _sizes(size) for label, _, size in items}
    least, colon, most = given.strip().partition(":")
    return (_count(least or "0"), _count(most) if most else None) if colon else _count(least)


class _Parser(argparse.ArgumentParser):
    """The parser of the program, or of one command. Its help ends in the exit codes."""

    def __init__(self, examples: str, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.epilog = f"{examples}\n\n{_EXIT_CODES}"

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message}; see {self.prog} --help\n")


def make_parser() -> argparse.ArgumentParser:
    summary = "Feasible answers with proven bounds for semidefinite and linear programs."
    parser = _Parser(_EXAMPLES, prog="packcover", description=summary)
    parser.add_argument("--version", action="version", version=f"packcover {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add_commands in (_add_programs, _add_graphs, _add_others):
        add_commands(commands)
    return parser


def _command(commands: Any, example: str, summary: str, file: str) -> Add:
    """Add the command that `example` shows, with the arguments that all have. It reads a `file`."""
    name, examples = example.split()[0], f"example:\n  packcover {example}"
    texts = {"help": summary, "description": f"{summary[0].upper()}{summary[1:]}."}
    parser = commands.add_parser(name, examples=examples, allow_abbrev=False, **texts)
    add: Add = parser.add_argument
    add("file", metavar="PROBLEM" if name == "verify" else "FILE", help=file)
    add("--json", action="store_true", help="print one JSON object")
    return add


def _solving(add: Add, output: str, tol: str = "1e-3") -> None:
    """Add the options of a command that solves. `output` says what it writes."""
    methods = get_args(MethodName)
    method = f"one of {', '.join(methods)} (default auto)"
    proof = "exact: check every matrix by a factorisation, even where Lanczos is faster"
    add("--output", "-o", metavar="PATH", help=f"write {output}")
    add("--tol", type=float, metavar="T", help=f"the relative gap to reach (default {tol})")
    add("--time-limit", type=float, metavar="S", help="stop after this many seconds of solving")
    add("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    add("--method", choices=methods, metavar="M", help=method)
    add("--proof", choices=PROOFS, help=proof)
    add("--seed", type=int, metavar="N", help="the seed of the random choices (default 0)")
    add("--threads", type=int, metavar="N", help="cores to use (default: the idle ones)")
    add("--verbose", **_SWITCH, help="show progress (default: on a terminal)")


def _application(
    commands: Any, example: str, summary: str, file: str, output: str, tol: str = "1e-3"
) -> Add:
    """Add a command that solves, and writes `output` as a table."""
    add = _command(commands, example, summary, file)
    _solving(add, f"{output} (.csv, .json, .npy, .xlsx, .parquet)", tol)
    add("--encoding", help="the file's encoding, if it is not Unicode or Windows-1252")
    if file == _GRAPH or file.startswith(_TABLE):
        data = "source, target and any weight" if file == _GRAPH else "data"
        add("--header", **_SWITCH, help="whether the first row has headings")
        add("--label", metavar="COLUMN", help="the labels, by heading or index from 0")
        add("--columns", metavar="A,B,...", help=f"the {data}, by headings or indices from 0")
    return add


def _add_programs(commands: Any) -> None:
    command = partial(_command, commands, file=_PROGRAM)
    example = "solve model.dat-s --tol 1e-6 -o answer.npz"
    add = command(example, "solve a semidefinite or linear program")
    _solving(add, "the result and its proof (.npz), x (.csv, .json), or CSDP's layout (.sol)")
    add("--plot", metavar="PATH", help="draw the bounds over time (.png, .svg, .pdf)")
    add("--checkpoint", metavar="PATH", help="save progress here, and resume from it")

    add = command("verify model.dat-s answer.npz", "check a stored result against its problem")
    add("result", metavar="RESULT", help="an .npz file from solve --output")

    add = command("info model.mps", "describe a program, and the method that would run")
    add("--tol", type=float, default=1e-3, metavar="T", help="the gap to choose the method for")


def _add_graphs(commands: Any) -> None:
    command = partial(_application, commands, file=_GRAPH)
    cut = partial(command, output="each node's side")
    cut("maxcut edges.csv -o sides.csv", "find a heavy cut")
    cut("bisect edges.csv -o sides.csv", "split a graph into halves with a light cut")
    cut("sparsest-cut edges.csv -o sides.csv", "find a cut that is light for its sizes", tol="1e-2")
    command("color graph.col -o colors.csv", "colour a graph", output="each node's colour")

    example = "theta graph.col -o set.csv"
    add = command(example, "bound the Lovász number", output="an independent set")
    add("--nonnegative", action="store_true", help="add X ≥ 0, as Schrijver does")

    example = "sparsify graph.mtx --edges 5000 -o sparse.mtx"
    output = "the graph as .mtx, or its edges"
    add = command(example, "keep few edges, reweighted", output=output, tol="1e-2")
    add("--edges", type=int, required=True, metavar="M", help="how many to keep")


def _add_others(commands: Any) -> None:
    command = partial(_application, commands)
    example, file = "precondition stiffness.mtx -o scaling.csv", "a Matrix Market file"
    add = command(example, "find the best diagonal scaling", file, "the scaling")
    sides = ["both", "columns", "rows"]
    add("--side", choices=sides, help="default: both, or columns if it is tall")

    example, file = "select-edges poses.g2o --budget 20% -o kept.csv", "a g2o pose graph"
    add = command(example, "choose loop closures", file, "the edges, marked")
    budget = "a number or a percentage of them (default 20%%)"
    add("--budget", default="20%", metavar="B", help=budget)

    example, file = "design candidates.csv --runs 20 -o plan.csv", f"{_TABLE} a row per candidate"
    add = command(example, "find an optimal design", file, "the weights", "1e-6")
    add("--criterion", choices=list("DAEIcG"), default="E", help="(default E)")
    add("--formula", help='the model, such as "a + b + a:b + I(a**2)"')
    add("--cap", type=float, metavar="W", help="the most weight of any candidate")
    add("--c", type=float, nargs="+", help="the vector of the c-criterion")
    add("--runs", type=_count, metavar="N", help="also plan this many whole runs")
    add("--effort", type=float, default=1.0, help="of the search (default 1)")
    add("--existing", metavar="FILE", help="a table of the runs already made")
    once = "run each at most once"
    add("--no-repeats", dest="repeats", action="store_false", default=None, help=once)
    add("--groups", metavar="COLUMN", help="the blocks, units or regions")
    add("--sizes", type=_sizes, help="of the groups: 3, 2:4 or east=3:,west=2")
    add("--score", metavar="FILE", help="a table of runs, to print its efficiency")
    add("--costs", metavar="COLUMN", help="the costs, by heading or index from 0")

    example, file = "robust-mean samples.csv --contamination 0.05", f"{_TABLE} a row per sample"
    add = command(example, "estimate a mean despite outliers", file, "the mean", "1e-2")
    share = "the share of outliers (default 0.1)"
    add("--contamination", type=float, default=0.1, metavar="E", help=share)

    example, file = "knockoffs covariance.csv -o s.csv", f"{_TABLE} a covariance matrix"
    command(example, "choose s for knockoffs", file, "s")
