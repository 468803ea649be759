"""Published values, on the public instances in the folder `PACKCOVER_DATA`."""

import numpy as np
import pytest

import packcover as pc
from packcover import apps
from packcover.formats.data.graphs import read_graph
from packcover.formats.data.matrix_market import read_matrix
from packcover.formats.data.poses import read_pose_graph

from instances import assert_solved

pytestmark = pytest.mark.filterwarnings("ignore:.*(integer marks|trace form)")

# SDPLIB's table, SDPA-GMP's longer values, and VSDP's for the two that the table has wrong.
TIGHT = {
    "mcp100": 226.15735148330884,
    "mcp124-1": 141.9904770976737,
    "mcp250-1": 317.26434034357982,
    "mcp500-1": 598.14851691875962,
}
VALUES = {f"sdplib/{name}.dat-s": value for name, value in TIGHT.items()} | {
    "sdplib/maxG11.dat-s": 629.1648,
    "sdplib/qpG11.dat-s": 2448.659,
    "sdplib/maxG51.dat-s": 4006.2555,
    "sdplib/maxG55.dat-s.gz": 12869.866,
    "lp/stein27.mps": 13,
    "lp/seymour.mps.gz": 403.84647413,
    "formats/sdpa/moi_example_A.dat-s": 30,
    "formats/mps/coin_pack1.mps": 1.5,
    "formats/mps/coin_p0033.mps": 2520.57174,
    "formats/sdpa/scipsdp_example_TT.dat-s.gz": 0.164471,  # by CSDP
}


@pytest.mark.parametrize("name", VALUES)
def test_published_value(data, name):
    assert_solved(pc.read(data / name), VALUES[name], 1e-7 if "TT" not in name else 1e-5)


@pytest.mark.parametrize("name", TIGHT)
def test_published_value_at_a_tight_tolerance(data, name):
    assert_solved(pc.read(data / f"sdplib/{name}.dat-s"), TIGHT[name], 1e-13, tol=1e-7)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sdplib/truss1.dat-s", -8.999996),
        ("sdplib/control1.dat-s", 17.78463),
        ("sdplib/qap5.dat-s.gz", -436),
        ("formats/mps/coin_afiro.mps", -464.75314),
    ],
)
def test_other_programs_take_the_general_route(data, name, value):
    assert_solved(pc.read(data / name), value, 1e-6)


def test_matrix_market_samples_match_scipy(data):
    import scipy.io
    import scipy.sparse as sp

    files = sorted((data / "formats/mm").iterdir())
    assert files
    for file in files:
        if "windows" not in file.name:  # SciPy cannot read its bare carriage returns
            assert (sp.csr_array(read_matrix(file)) != sp.csr_array(scipy.io.mmread(file))).nnz == 0


@pytest.mark.parametrize(
    ("name", "best"),
    [("G1", 11624), ("G11", 564), ("G14", 3064), ("G22", 13359), ("G55", 10299), ("G81.gz", 13878)],
)
def test_maxcut_reaches_98_percent_of_the_best_known(data, name, best):
    graph = read_graph(data / "gset" / name)
    found = apps.maxcut(np.c_[graph.edges, graph.weights])
    assert found.result.status == "optimal"
    assert 0.98 * best <= found.cut <= found.bound
    assert name != "G11" or found.result.lower <= 629.1648 <= found.bound


def test_column_scaling_of_ash219(data):
    assert (
        apps.diagonal_preconditioner(read_matrix(data / "mtx/ash219.mtx"), "columns").condition
        <= 4.2
    )


@pytest.mark.parametrize(
    ("name", "mac"), [("intel", 0.0510), ("sphere2500", 0.0008), ("city10000", 0.0439)]
)
def test_loop_closures_beat_macs_rounding(data, name, mac):
    graph, odometry = read_pose_graph(data / f"posegraph/{name}.g2o.gz")
    found = apps.select_edges(graph.edges, graph.weights, int((~odometry).sum()) // 5, odometry)
    assert max(mac, 0.7 * found.bound) < found.connectivity <= found.bound
