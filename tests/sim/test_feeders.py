import pandapower as pp
import pytest

from edge_agent import InputError
from edge_agent._cli.main import main
from edge_agent._readings.lists.lines import read_lines
from edge_agent._sim.feeders import load_feeder
from edge_agent._sim.reshape import with_loops


@pytest.mark.parametrize(
    ("name", "branches", "loops"),
    [
        ("eight_bus", 7, 0),
        ("eight_bus_loops", 9, 2),
        ("lv_suburban_mesh", 125, 15),
        ("mv_cigre", 14, 0),
        ("mv_urban", 38, 0),
        ("mv_two_stations", 47, 0),
        ("urban_large", 3232, 0),
        ("lv_large", 4020, 466),
    ],
)
def test_built_in_feeders_have_their_stated_size(name, branches, loops):
    network = load_feeder(name)
    assert (len(network.branch), network.loops) == (branches, loops)


def test_loops_close_the_feeders_own_ties_first():
    radial = load_feeder("mv_urban")
    added = with_loops(radial, 4).branches[len(radial.branches) :]
    assert added[:3] == radial.ties
    assert added[3].name == "loop4"


def test_opendss_files_are_read_with_their_phases_switches_and_regulators(tmp_path):
    (tmp_path / "IEEE123Master.dss").write_text(
        "New circuit.ieee123 basekv=4.16 bus1=150\n"
        "new transformer.reg1a phases=3 buses=[150 150r] kvs=[4.16 4.16]\n"
        "Redirect codes.dss ! not Other.DSS\n"
        "New Line.Sw1 Bus1=150r Bus2=149 switch=yes r1=1e-3 Length=0.001\n"
        "New Line.L114 Bus1=149.1.2.3 Bus2=1.1.2.3 LineCode=1 Length=2\n"
        "New Line.L2 Phases=1 Bus1=1.3 Bus2=3.3 LineCode=9 Length=0.5\n"
        "! New Line.L3 Bus1=1 Bus2=4 LineCode=1 Length=1\n"
        "New Line.Sw7 Bus1=1 Bus2=149 switch=True\n"
        "New Load.S3c Bus1=3.3 phases=1 kV=2.4 kW=40.0 kvar=20.0\n"
    )
    (tmp_path / "codes.dss").write_text(
        "New linecode.1 nphases=3\n~ rmatrix = [.3 | .1 .3 | .1 .1 .3]\n~ xmatrix = [.6 | .2 .6 | .2 .2 .6]\n"
        "New linecode.9 nphases=1\n~ rmatrix = [.25]\n~ xmatrix = [.26]\n"
    )
    network = load_feeder("ieee123", tmp_path)
    assert [(b.name, b.phases, b.load_kw) for b in network.buses] == [
        ("source", "abc", 0),
        ("n1", "abc", 0),
        ("n3", "c", 40),
    ]
    ohms = [z * 4.16**2 for branch in network.branches for z in (branch.z_pu, branch.z0_pu)]
    assert ohms == pytest.approx([0.4 + 0.8j, 1 + 2j, 0.125 + 0.13j, 0.125 + 0.13j])
    with pytest.raises(InputError, match="does not hold the IEEE 123"):
        load_feeder("ieee123_loops", tmp_path)
    with pytest.raises(InputError, match=r"codes\.dss.*circuit"):
        load_feeder("ieee123", tmp_path / "codes.dss")


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    net = pp.create_empty_network()
    supply = pp.create_bus(net, 20, name="MV")
    busbar, mill, annex, farm, ruin = (
        pp.create_bus(net, 0.4, name=n) for n in ("Busbar", "Mühle, 1", "Annex", "Farm", "Ruin")
    )
    net.bus.loc[ruin, "in_service"] = False
    pp.create_ext_grid(net, supply)
    pp.create_transformer(net, supply, busbar, "0.4 MVA 20/0.4 kV")
    for name, one, other in (
        ("north", busbar, mill),
        ("east", annex, farm),
        ("tie", busbar, farm),
        ("old", farm, ruin),
    ):
        pp.create_line_from_parameters(net, one, other, 0.1, 0.2, 0.08, 0, 0.27, name=name)
    pp.create_switch(net, mill, annex, "b")
    pp.create_switch(net, farm, 2, "l", closed=False)
    pp.create_loads(net, [mill, annex, farm], [0.02, 0.005, 0.01])
    path = tmp_path_factory.mktemp("net") / "street.json"
    pp.to_json(net, str(path))
    return path


def test_lines_writes_a_list_that_the_agent_reads(street, tmp_path):
    assert main(["lines", str(street), "--out", str(tmp_path / "lines.csv")]) == 0
    lines = {line.name: line for line in read_lines(tmp_path / "lines.csv")}
    assert {name: (line.from_bus, line.to_bus) for name, line in lines.items()} == {
        "north": ("Busbar", "Mühle, 1"),
        "east": ("Mühle, 1", "Farm"),
        "trafo0": ("source", "Busbar"),
        "switch to Annex": ("Mühle, 1", "Annex"),
    }
    assert (lines["north"].r_ohm, lines["north"].x_ohm) == pytest.approx((0.02, 0.008))
    assert abs(complex(lines["trafo0"].r_ohm, lines["trafo0"].x_ohm)) == pytest.approx(0.06 * 0.4**2 / 0.4, rel=1e-3)


def test_a_users_network_keeps_its_open_line_as_a_tie(street):
    network = load_feeder(str(street))
    assert [tie.name for tie in network.ties] == ["tie"]
    assert {bus.name: bus.load_kw for bus in network.buses} == {"source": 0, "Busbar": 0, "Mühle, 1": 25, "Farm": 10}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [("n.json", "[1, 2]", "not a pandapower"), ("n.json", "line,from", "not a pandapower"), ("n.p", "", "pickles")],
)
def test_other_files_are_refused(tmp_path, capsys, name, text, message):
    (tmp_path / name).write_text(text)
    assert main(["lines", str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err
