"""Model formulas: the columns that one names, and its matrix of regressors for a data frame.

Formulaic parses and evaluates them. This file gives them R's meaning where Python's differs, fixes
the types of the columns beforehand, and limits the size of the model.
"""

from __future__ import annotations

import itertools
import keyword
import math
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..runtime import extras, memory
from .tables import listed

# A model has at most this many columns. One operator multiplies at most this many pairs of terms.
MOST_COLUMNS, MOST_PRODUCTS = 5000, 250_000
# A design keeps about five copies of its matrix of doubles.
BYTES_PER_ENTRY = 40.0
# A quoted name or string; a name, with the bracket that makes it a call; or a caret.
_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|[^\W\d][\w.]*\(?|\^""")
# Marks a call such as C(...) or I(...) where a column has the function's name. It also marks a
# column whose name is reserved, lest it be taken for a keyword or for the intercept.
_CALL = "_call_"
# A call of C, anywhere in a factor's code.
_LEVELS = re.compile(rf"\b({_CALL})?C\(")


class Formula:
    """The right side of a formula, for a table with these `headings`.

    `named` are the headings that it uses, in the table's order, and `numeric` those of them that
    it uses other than as `C(heading)`. `.` stands for all that the left side does not name.
    """

    def __init__(self, text: str, headings: Iterable[Any]) -> None:
        self._formulaic = extras.require("formulaic", "formula", "a formula")
        self._pandas = extras.require("pandas", "formula", "a formula")
        if not isinstance(text, str):
            raise ValueError(f'formula must be a string such as "a + b", not {text!r}')
        self._text, self._headings = text, dict.fromkeys(map(str, headings))
        self._spec: Any = None
        self._candidates: Any = {}  # their columns, which other tables must resemble
        left, _, right = text.rpartition("~")
        if left.count("(") > left.count(")") or left.count("`") % 2:  # that ~ is not the formula's
            left, right = "", text
        responses = self._names_in(left) | {left.strip()}
        with self._explained():
            self._terms = self._parsed(
                _TOKEN.sub(self._translated, right),
                [_marked(name) for name in self._headings if name not in responses],
            )
            if not self._terms:
                raise ValueError("it has no terms")
        self._uses = {
            factor.expr: {factor.expr.removeprefix(_CALL)}
            if factor.eval_method.value == "lookup"
            else self._names_in(factor.expr)
            for term in self._terms
            for factor in term.factors
        }
        used = set().union(*self._uses.values())
        self.named = [name for name in self._headings if name in used]
        self.numeric = set().union(*(v for k, v in self._uses.items() if not _is_contrast(k)))
        self._in_levels = set().union(*(v for k, v in self._uses.items() if _LEVELS.search(k)))

    def _names_in(self, code: str) -> set[str]:
        """The headings in some Python code: `a`, Q("a"), a and a.mean() all name the column a."""
        names = set(re.findall(r"""Q\(["'](.*?)["']\)""", code))
        for token in _TOKEN.findall(code):
            name = token[1:-1] if token[0] == "`" else token.partition(".")[0]
            names.add(name.removeprefix(_CALL))
        return names & self._headings.keys()

    def _translated(self, match: re.Match[str]) -> str:
        """As in R, ^ is a power, a name may hold dots, and no column hides a function."""
        token = match[0]
        if token.endswith("(") and token[:-1] in self._headings:
            return _CALL + token
        if (name := token.strip("`")) in self._headings and _marked(name) != name:
            is_operator = re.search(r"""[\w)\]`"']\s*$""", match.string[: match.start()])
            return token if is_operator else _marked(name)
        if "." in token and token in self._headings:
            return f"`{token}`"
        return "**" if token == "^" else token

    def _parsed(self, text: str, available: list[str]) -> Any:
        parser = self._formulaic.parser.DefaultFormulaParser(feature_flags=set())
        operators = parser.operator_resolver.operator_table
        for symbol, expand in {"**": _power, ":": _products, "*": _crossed}.items():
            (usual,) = operators[symbol]
            syntax = {"precedence": usual.precedence, "associativity": usual.associativity}
            operators[symbol] = [type(usual)(symbol, arity=2, to_terms=expand, **syntax)]
        context = {"__formulaic_variables_available__": available}
        return self._formulaic.Formula(text, _parser=parser, _context=context)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn any fault into a `ValueError` that shows the formula and the table's columns."""
        mismatch = self._formulaic.errors.DataMismatchWarning
        try:
            with warnings.catch_warnings(action="error", category=mismatch):
                yield
        except Exception as error:  # a formula holds Python code, which may raise anything
            cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).partition("\n")[0]
            cause = cause.partition(". They are being")[0].replace(_CALL, "")
            known = ", ".join(self._headings)[:200]
            raise ValueError(
                f"the formula {self._text[:200]!r}: {cause} (the columns are {known})"
            ) from None

    def fit(self, candidates: Any, existing: Any = None) -> Any:
        """The candidates' regressors, as a data frame.

        This fixes the factors' levels, and transforms such as `scale`, from both tables. So runs
        already made may have a level of their own, such as an earlier block.
        """
        with self._explained():
            data = self._candidates = self._typed(candidates, "candidates")
            if existing is not None:
                data = self._pandas.concat([data, self._typed(existing, "existing")])
            self._require_room(data)
            rows = self._evaluated(self._terms, data.reset_index(drop=True))
        self._spec = rows.model_spec
        return _renamed(rows)[: len(candidates)].set_axis(candidates.index)

    def rows(self, frame: Any, place: str) -> Any:
        """The regressors of other runs, after `fit`."""
        with self._explained():
            return _renamed(self._evaluated(self._spec, self._typed(frame, place)))

    def _evaluated(self, model: Any, data: Any) -> Any:
        calls = {_CALL + k: v for k, v in self._formulaic.transforms.TRANSFORMS.items()}
        data = data.assign(**{_marked(name): data[name] for name in data if _marked(name) != name})
        return self._formulaic.model_matrix(model, data, context=calls, na_action="raise")

    def _typed(self, frame: Any, place: str) -> Any:
        """The named columns of a table that errors call `place`, each as `_column` types it."""
        if not len(frame):
            raise ValueError(f"{place} has no rows")
        given, columns, named = frame.infer_objects().items(), {}, set(self.named)
        for name, raw in ((str(k), v) for k, v in given if str(k) in named):
            if name in columns:
                raise ValueError(f"{place} has two columns called {name!r}")
            if (is_missing := raw.isna().to_numpy()).any():
                row = listed(frame.index[is_missing][:1])
                raise ValueError(f"{place} has a null in the column {name!r}, at {row}")
            later = columns[name] = self._column(name, raw)
            first = self._candidates.get(name, later)
            if isinstance(first.iloc[0], str) != isinstance(later.iloc[0], str):
                raise ValueError(f"{name!r} holds text in just one of the candidates and {place}")
            if first.dtype.kind in "Of" and later.dtype.kind != first.dtype.kind:
                is_float = first.dtype.kind == "f" and not _has_long_integers(later)
                columns[name] = raw.astype(float if is_float else object)
        if missing := [name for name in self.named if name not in columns]:
            raise ValueError(f"{place} lacks the column {listed(missing)}")
        return self._pandas.DataFrame(columns, frame.index)

    def _column(self, name: str, raw: Any) -> Any:
        """Numbers as doubles, and all else as the categories that occur.

        Integers above 2⁵³ keep their digits if they make levels, which doubles would merge.
        """
        kind, is_long = raw.dtype.kind, _has_long_integers(raw)
        if kind in "mM" and _marked(name) in self._uses:
            raise ValueError(f"{name!r} holds times; make them numbers, or write C({name})")
        if raw.dtype == "category":
            return raw.cat.remove_unused_categories()
        if is_long and name in self._in_levels:
            return raw if name in self.numeric else raw.astype(object)
        if not (is_long or self._pandas.api.types.is_numeric_dtype(raw.dtype)):
            return raw if kind in "mM" else raw.astype(object)
        is_logical = kind == "b" and any(re.search("[&|~]", code) for code in self._uses)
        return raw.astype(float) if name in self.numeric and kind != "c" and not is_logical else raw

    def _require_room(self, data: Any) -> None:
        """With Lᵢ levels in factor i, a term adds Π (Lᵢ − 1) columns or more, and spans Π Lᵢ."""
        levels = {
            code: math.prod(
                data[name].nunique()
                for name in names & self._headings.keys()
                if _is_contrast(code) or (code == _marked(name) and data[name].dtype.kind == "O")
            )
            for code, names in self._uses.items()
        }
        counts = [[levels[factor.expr] for factor in term.factors] for term in self._terms]
        added = sum(math.prod(max(count - 1, 1) for count in term) for term in counts)
        _require_few(columns := max([added, *map(math.prod, counts)]))
        memory.require(BYTES_PER_ENTRY * columns * len(data), f"a model of {columns} columns")


def _marked(name: str) -> str:
    return _CALL + name if name == "1" or keyword.iskeyword(name) else name


def _has_long_integers(column: Any) -> bool:
    """Whether a series holds only integers, and one of them exceeds 2⁵³ in size."""
    is_whole = sys.modules["pandas"].api.types.infer_dtype(column) == "integer"
    return is_whole and max(int(column.max()), -int(column.min())) > 2**53


def _renamed(rows: Any) -> Any:
    return rows.rename(columns=lambda name: str(name).replace(_CALL, ""))


def _is_contrast(code: str) -> bool:
    """Whether a factor is C(name) or C(Q("name")), with or without further arguments."""
    return bool(re.fullmatch(rf"({_CALL})?C\((`[^`]*`|\w+|Q\('[^']*'\))(,.*)?\)", code))


def _require_few(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(f"it makes more than {MOST_COLUMNS:,} columns, which is the limit")


def _products(left: Any, right: Collection[Any]) -> Any:
    """The distinct products of a term on the left and one on the right: the operator `:`."""
    terms: dict[Any, None] = {}
    for count, (first, second) in enumerate(itertools.product(left, right)):
        terms[first * second] = None
        _require_few(len(terms))
        if count > MOST_PRODUCTS:
            raise ValueError(f"it multiplies more than {MOST_PRODUCTS:,} pairs of terms")
    return type(left)(terms)


def _crossed(left: Any, right: Any) -> Any:
    """The terms of both sides, and their products: the operator `*`."""
    return left | right | _products(left, right)


def _power(terms: Any, exponent: Collection[Any]) -> Any:
    """The interactions of up to `exponent` of the terms: the operator `**`."""
    if not (text := " + ".join(map(str, exponent))).isdigit() or not int(text):
        raise ValueError(f"the power of a sum of terms must be a positive integer, not {text}")
    if len(terms) == 1 and int(text) > 1:
        (term,) = terms
        advice = f"in a formula {term}^{text} is {term} itself; write I({term}^{text}) for a power"
        warnings.warn(advice, stacklevel=2)
    products = terms
    for _ in range(min(int(text), len(terms)) - 1):
        products = _products(products, terms)
    return products
