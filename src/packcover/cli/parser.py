"""The commands and their options."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn, get_args

from .. import __version__
from ..driver.options import PROOFS, MethodName
from .reporting import BAD_INPUT

_EXIT_CODES = (
    "exit codes: 0 optimal, 1 a proof does not hold, 2 bad usage or input, 3 infeasible,\n"
    "4 unbounded, 5 stopped at a limit or stalled, 130 interrupted, 143 terminated"
)
_PROGRAM = "an SDPA, CBF, MPS, LP, SeDuMi, OR-Library set cover or .npz file, perhaps gzipped"
_GRAPH = "an edge list, or a Gset, DIMACS, METIS, Matrix Market, GraphML, GML, GEXF or Pajek file"
_TABLE = "a CSV, .xlsx, .parquet or .npy file with"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message}; see {self.prog} --help\n")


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


def _command(
    commands: Any, name: str, summary: str, file: str, example: str
) -> argparse.ArgumentParser:
    """Add a command, with the arguments that all have. `file` says what it reads."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"example:\n  packcover {name} {example}\n\n{_EXIT_CODES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("file", metavar="PROBLEM" if name == "verify" else "FILE", help=file)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _solving(
    parser: argparse.ArgumentParser, output: str, tol: str = "1e-3"
) -> argparse.ArgumentParser:
    """Add the options of a command that solves. `output` says what it writes."""
    add = parser.add_argument
    add("--output", "-o", metavar="PATH", help=output)
    add("--tol", type=float, metavar="T", help=f"the relative gap to reach (default {tol})")
    add("--time-limit", type=float, metavar="S", help="stop after this many seconds of solving")
    add("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    add(
        "--method",
        choices=get_args(MethodName),
        metavar="M",
        help=f"one of {', '.join(get_args(MethodName))} (default auto)",
    )
    add(
        "--proof",
        choices=PROOFS,
        help="exact: check every matrix by a factorisation, even where Lanczos is faster",
    )
    add("--seed", type=int, metavar="N", help="the seed of the random choices (default 0)")
    add("--threads", type=int, metavar="N", help="cores to use (default: the idle ones)")
    add(
        "--verbose",
        action=argparse.BooleanOptionalAction,
        help="show progress (default: on a terminal)",
    )
    return parser


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="packcover",
        description="Feasible answers with proven bounds for semidefinite and linear programs.",
        epilog="examples:\n  packcover solve model.dat-s --tol 1e-6 --output answer.npz\n"
        "  packcover verify model.dat-s answer.npz\n  packcover maxcut edges.csv --output "
        "sides.csv\n\n" + _EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"packcover {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_programs(commands)
    _add_applications(commands)
    return parser


def _add_programs(commands: Any) -> None:
    solve = _command(
        commands,
        "solve",
        "solve a semidefinite or linear program",
        _PROGRAM,
        "model.dat-s --tol 1e-6 -o answer.npz",
    )
    _solving(
        solve, "write the result and its proof (.npz), x (.csv, .json), or CSDP's layout (.sol)"
    )
    solve.add_argument(
        "--plot", metavar="PATH", help="draw the bounds over time (.png, .svg, .pdf)"
    )
    solve.add_argument(
        "--checkpoint", metavar="PATH", help="save progress here, and resume from it"
    )
    verify = _command(
        commands,
        "verify",
        "check a stored result against its problem",
        _PROGRAM,
        "model.dat-s answer.npz",
    )
    verify.add_argument("result", metavar="RESULT", help="an .npz file from solve --output")
    info = _command(
        commands, "info", "describe a program, and the method that would run", _PROGRAM, "model.mps"
    )
    info.add_argument(
        "--tol", type=float, default=1e-3, metavar="T", help="the gap to choose the method for"
    )


def _add_applications(commands: Any) -> None:
    def application(
        name: str, summary: str, file: str, example: str, output: str, tol: str = "1e-3"
    ) -> Any:
        parser = _solving(
            _command(commands, name, summary, file, example),
            f"write {output} (.csv, .json, .npy, .xlsx, .parquet)",
            tol,
        )
        parser.add_argument(
            "--encoding", help="the file's encoding, if it is not Unicode or Windows-1252"
        )
        if file == _GRAPH or file.startswith(_TABLE):
            add, data = (
                parser.add_argument,
                "source, target and any weight" if file == _GRAPH else "data",
            )
            add(
                "--header",
                action=argparse.BooleanOptionalAction,
                help="whether the first row has headings",
            )
            add("--label", metavar="COLUMN", help="the labels, by heading or index from 0")
            add("--columns", metavar="A,B,...", help=f"the {data}, by headings or indices from 0")
        return parser

    sides = _GRAPH, "edges.csv -o sides.csv", "each node's side"
    application("maxcut", "find a heavy cut", *sides)
    application("bisect", "split a graph into halves with a light cut", *sides)
    application("sparsest-cut", "find a cut that is light for its sizes", *sides, "1e-2")
    application("color", "colour a graph", _GRAPH, "graph.col -o colors.csv", "each node's colour")
    parser = application(
        "theta", "bound the Lovász number", _GRAPH, "graph.col -o set.csv", "an independent set"
    )
    parser.add_argument("--nonnegative", action="store_true", help="add X ≥ 0, as Schrijver does")
    parser = application(
        "sparsify",
        "keep few edges, reweighted",
        _GRAPH,
        "graph.mtx --edges 5000 -o sparse.mtx",
        "the graph as .mtx, or its edges",
        "1e-2",
    )
    parser.add_argument("--edges", type=int, required=True, metavar="M", help="how many to keep")
    parser = application(
        "precondition",
        "find the best diagonal scaling",
        "a Matrix Market file",
        "stiffness.mtx -o scaling.csv",
        "the scaling",
    )
    parser.add_argument(
        "--side",
        choices=["both", "columns", "rows"],
        help="default: both, or columns if it is tall",
    )
    parser = application(
        "select-edges",
        "choose loop closures",
        "a g2o pose graph",
        "poses.g2o --budget 20% -o kept.csv",
        "the edges, marked",
    )
    parser.add_argument(
        "--budget",
        default="20%",
        metavar="B",
        help="a number or a percentage of them (default 20%%)",
    )
    parser = application(
        "design",
        "find an optimal design",
        f"{_TABLE} a row per candidate",
        "candidates.csv --runs 20 -o plan.csv",
        "the weights",
        "1e-6",
    )
    parser.add_argument("--criterion", choices=list("DAEIcG"), default="E", help="(default E)")
    parser.add_argument("--formula", help='the model, such as "a + b + a:b + I(a**2)"')
    parser.add_argument("--cap", type=float, metavar="W", help="the most weight of any candidate")
    parser.add_argument("--c", type=float, nargs="+", help="the vector of the c-criterion")
    parser.add_argument("--runs", type=_count, metavar="N", help="also plan this many whole runs")
    parser.add_argument("--effort", type=float, default=1.0, help="of the search (default 1)")
    parser.add_argument("--existing", metavar="FILE", help="a table of the runs already made")
    parser.add_argument(
        "--no-repeats",
        dest="repeats",
        action="store_false",
        default=None,
        help="run each at most once",
    )
    parser.add_argument("--groups", metavar="COLUMN", help="the blocks, units or regions")
    parser.add_argument("--sizes", type=_sizes, help="of the groups: 3, 2:4 or east=3:,west=2")
    parser.add_argument("--score", metavar="FILE", help="a table of runs, to print its efficiency")
    parser.add_argument("--costs", metavar="COLUMN", help="the costs, by heading or index from 0")
    parser = application(
        "robust-mean",
        "estimate a mean despite outliers",
        f"{_TABLE} a row per sample",
        "samples.csv --contamination 0.05",
        "the mean",
        "1e-2",
    )
    parser.add_argument(
        "--contamination",
        type=float,
        default=0.1,
        metavar="E",
        help="the share of outliers (default 0.1)",
    )
    application(
        "knockoffs",
        "choose s for knockoffs",
        f"{_TABLE} a covariance matrix",
        "covariance.csv -o s.csv",
        "s",
    )
