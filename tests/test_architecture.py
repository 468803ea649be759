"""Imports point one way, and each module keeps its private names and its storage to itself."""

import ast
from pathlib import Path

import pytest

import packcover

# From the top. A part imports only from later lines, so not from its neighbours on a line.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["__init__"],
    ["apps", "cvxpy"],
    ["solve", "decide"],
    ["driver"],
    ["checker"],
    ["formats"],
    ["recognition"],
    ["general"],
    ["reductions", "methods"],
    ["oracles"],
    ["certificate"],
    ["problem", "result"],
    ["model"],
    ["terms"],
    ["linalg"],
    ["kernels"],
    ["runtime"],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
# The methods of a result that reach upwards when they are called, and how far.
DEFERRED = {"Result.save": "formats", "Result.load": "formats", "Result.plot": "driver.plotting"}
STORAGE = {"RowTerms", "FactorTerms", "DenseStack", "SparseStack", "StreamedTerms"}

ROOT = Path(packcover.__file__).parent
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): ast.parse(file.read_text("utf-8"))
    for file in sorted(ROOT.rglob("*.py"))
}


def within(name, package):
    return f"{name}.".startswith(f"{package}.")


def part_of(name):
    """A name at the top that is neither a file nor a folder belongs to `__init__`."""
    first = name.split(".")[0]
    return first if any(within(module, first) for module in MODULES) else "__init__"


def imports(module, node, scope=()):
    """Each name imported from the package, in full, and the class or function that imports it."""
    names = []
    if isinstance(node, ast.Import):
        names = [alias.name.split(".") for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        base = ["packcover", *module.split(".")][: -node.level] if node.level else []
        base += node.module.split(".") if node.module else []
        names = [[*base, alias.name] for alias in node.names]
    elif isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
        scope = (*scope, node.name)
    for first, *rest in names:
        if first == "packcover":
            yield ".".join(rest) or "__init__", ".".join(scope)
    for child in ast.iter_child_nodes(node):
        yield from imports(module, child, scope)


def keeps_the_order(module, name, scope):
    user, used = part_of(module), part_of(name)
    if user == "result" and scope in DEFERRED and within(name, DEFERRED[scope]):
        return True
    if user == used or (user, name) == ("cli", "__version__"):
        return True
    return used in ("problem", "result") if user == "checker" else DEPTH[user] < DEPTH[used]


def method_of(name):
    """The folder of methods/ that holds a name, or None."""
    first, *rest = name.split(".")
    return rest[0] if first == "methods" and rest and (ROOT / first / rest[0]).is_dir() else None


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names(tree):
    """The underscore names that a file imports, or reads as attributes without defining them."""
    defined, read, imported = set(), set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            (defined if isinstance(node.ctx, ast.Store) else read).add(node.attr)
        elif isinstance(node, ast.alias):
            imported.update(node.name.split("."))
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported.update(node.module.split("."))
    return set(filter(is_private, imported | (read - defined)))


def storage_names(tree):
    """Whether imported, bare, as an attribute or quoted."""
    fields = {ast.alias: "name", ast.Name: "id", ast.Attribute: "attr", ast.Constant: "value"}
    return STORAGE & {
        getattr(node, fields[type(node)]) for node in ast.walk(tree) if type(node) in fields
    }


IMPORTS = [(module, *found) for module, tree in MODULES.items() for found in imports(module, tree)]


def test_every_part_has_a_layer():
    assert {part_of(module) for module in MODULES} == set(DEPTH)


def test_each_part_imports_only_lower_ones():
    assert ("solve", "driver") in {(part_of(module), part_of(name)) for module, name, _ in IMPORTS}
    assert [found for found in IMPORTS if not keeps_the_order(*found)] == []


def test_only_auto_imports_another_method():
    pairs = [
        (module, name)
        for module, name, _ in IMPORTS
        if method_of(module) and method_of(name) not in (None, method_of(module))
    ]
    assert any(method_of(module) == "auto" for module, _ in pairs)
    assert [(module, name) for module, name in pairs if method_of(module) != "auto"] == []


def test_no_module_reads_a_private_name_of_another():
    found = {module: foreign_private_names(tree) for module, tree in MODULES.items()}
    assert {module: names for module, names in found.items() if names} == {}


def test_only_the_terms_and_the_program_know_how_terms_are_stored():
    knowing = {module for module, tree in MODULES.items() if storage_names(tree)}
    assert {module for module in knowing if not within(module, "terms")} <= {"model.program"}


# The rules above would pass on anything if these readers missed a spelling.


@pytest.mark.parametrize(
    ("module", "code", "allowed"),
    [
        ("methods.interior.path", "from ...linalg import dense", True),
        ("methods.interior.path", "from ...driver.search import x", False),
        ("methods.interior.__init__", "from ... import driver", False),
        ("formats.data.tables", "from ..text import x", True),
        ("formats.data.tables", "def f():\n import packcover.solve as s", False),
        ("formats.data.tables", "from packcover.checker import verify", False),
        ("kernels.ldl", "from ..linalg.arrays import Array", False),
        ("terms.rows", "import packcover", False),
        ("apps.cuts", "from .. import Minimize", False),
        ("solve", "from .decide import decide", False),
        ("checker.point", "from ..result import Result", True),
        ("checker.point", "from ..linalg import dense", False),
        ("cli.parser", "from .. import __version__", True),
        ("apps.cuts", "from .. import __version__", False),
        ("result", "class Result:\n def plot(self):\n  from .driver.plotting import x", True),
        ("result", "class Result:\n def plot(self):\n  from .driver.search import x", False),
        ("result", "from .formats.programs import results", False),
    ],
)
def test_every_spelling_of_an_import_is_judged(module, code, allowed):
    (found,) = imports(module, ast.parse(code))
    assert keeps_the_order(module, *found) == allowed


@pytest.mark.parametrize(
    ("code", "names"),
    [
        ("x._y", {"_y"}),
        ("from .a import _y as y", {"_y"}),
        ("from ._a import y", {"_a"}),
        ("self._y = 1; other._y; x.__class__", set()),
        ("class A:\n _y: int\n def _f(self): return self._y, self._f", set()),
    ],
)
def test_every_spelling_of_a_private_name_is_seen(code, names):
    assert foreign_private_names(ast.parse(code)) == names


@pytest.mark.parametrize(
    "code", ["from .rows import RowTerms as R", "rows.RowTerms", "RowTerms()", "x: 'RowTerms'"]
)
def test_every_spelling_of_a_storage_class_is_seen(code):
    assert storage_names(ast.parse(code)) == {"RowTerms"}
