"""Whatever `edge-agent lines` writes, the agent takes."""

import sys
import zipfile

import pandapower as pp
import pandapower.networks
import pytest
from support.tables import workbook

from edge_agent import Meter, read_lines, read_meters
from edge_agent._cli.main import main
from edge_agent._detection.grid.network import Network
from edge_agent._readings.formats import workbooks

DISTRIBUTION = (
    "create_cigre_network_lv",
    "create_cigre_network_mv",
    "create_dickert_lv_network",
    "create_synthetic_voltage_control_lv_network",
    "case33bw",
    "example_",
    "four_loads_with_branches_out",
    "ieee_european_lv_asymmetric",
    "lv_schutterwald",
    "mv_oberrhein",
    "panda_four_load_branch",
    "simple_",
    "create_kerber_",
    "kb_extrem_",
)
NETWORKS = [
    name for name, value in vars(pandapower.networks).items() if name.startswith(DISTRIBUTION) and callable(value)
]


def listed(model, folder):
    """The lines by name, and the meters."""
    if isinstance(model, pp.pandapowerNet):
        pp.to_json(model, str(folder / "net.json"))
        model = folder / "net.json"
    assert main(["lines", str(model), "--out", str(folder / "lines.csv"), "--meters", str(folder / "meters.csv")]) == 0
    lines, meters = read_lines(folder / "lines.csv"), read_meters(folder / "meters.csv")
    network = Network(lines)
    assert not network.unsupplied
    assert {meter.bus for meter in meters} <= set(network.buses)
    return {line.name: line for line in lines}, meters


def chain(*names):
    """A supply, and then a line to each of these buses in turn, with a load on each."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20, name="head", geodata=(8.5, 47.0)))
    for number, name in enumerate(names, 1):
        pp.create_bus(net, 20, name=name, geodata=(8.5, 47 + number / 100))
        pp.create_line_from_parameters(net, number - 1, number, 1.1, 0.2, 0.1, 0, 0.3, name=f"L{number}")
        pp.create_load(net, number, 0.1, name=f"home {number}")
    return net


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NETWORKS)
def test_each_of_pandapowers_distribution_networks(name, tmp_path):
    net = getattr(pandapower.networks, name)()
    lines, meters = listed(net, tmp_path)
    assert len(meters) == net.load.in_service.sum() + net.asymmetric_load.in_service.sum()
    assert len(lines) >= net.line.in_service.sum() - (~net.switch.closed).sum()


def test_coordinates_lengths_and_meters(tmp_path):
    net = chain("one", "two")
    pp.create_asymmetric_load(net, 2, p_b_mw=0.01, name="flat")
    lines, meters = listed(net, tmp_path)
    assert (lines["L1"].from_xy, lines["L1"].to_xy, lines["L1"].length_m) == ((8.5, 47), (8.5, 47.01), 1100)
    assert meters == (Meter("home 1", "one"), Meter("home 2", "two"), Meter("flat", "two", "b"))


def test_only_the_names_that_would_be_mistaken_are_changed(tmp_path):
    lines, _ = listed(chain("K1a", "K1A", "Source", None, "bus4", "x.a", "Farm"), tmp_path)
    assert [line.to_bus for line in lines.values()] == ["K1a_1", "K1A_2", "Source_3", "bus4_", "bus4", "x.a_6", "Farm"]


def test_a_three_winding_transformer_has_no_negative_resistance(tmp_path):
    net = chain("hv")
    middle, low = pp.create_bus(net, 10, name="mv"), pp.create_bus(net, 0.4, name="lv")
    ratings = (20, 10, 0.4, 1, 1, 1, 6, 6, 6, 0.1, 1.5, 0.1, 0, 0)
    pp.create_transformer3w_from_parameters(net, 1, middle, low, *ratings)
    lines, _ = listed(net, tmp_path)
    assert sorted(line.r_ohm > 0 for name, line in lines.items() if name != "L1") == [False, True, True]


def test_a_generator_behind_a_closed_switch_keeps_its_bus(tmp_path):
    net = chain("street")
    roof = pp.create_bus(net, 20, name="roof")
    pp.create_switch(net, 1, roof, "b")
    pp.create_sgen(net, roof, 0.01)
    assert listed(net, tmp_path)[0]["switch to roof"].from_bus == "street"


def test_a_slack_generator_is_a_supply(tmp_path):
    net = chain("street")
    net.ext_grid = net.ext_grid.drop(0)
    pp.create_gen(net, 0, 0, slack=True)
    pp.runpp(net, numba=False)
    assert listed(net, tmp_path)[0]["L1"].from_bus == "source"


def test_a_grid_that_converges_only_with_its_loads(tmp_path):
    net = chain("street")
    pp.create_ward(net, 1, ps_mw=900, qs_mvar=0, pz_mw=0, qz_mvar=0)
    pp.create_sgen(net, 1, 900)
    pp.runpp(net, numba=False)
    assert list(listed(net, tmp_path)[0]) == ["L1"]


def cgmes_profiles():
    """A supply, a cable and a load, in CGMES 2.4.15."""

    def thing(kind, name, *, is_new=True, **fields):
        def field(key, value):
            key = f"cim:{key.replace('_', '.')}"
            return f'<{key} rdf:resource="{value}"/>' if str(value)[0] == "#" else f"<{key}>{value}</{key}>"

        fields |= {"IdentifiedObject_name": name} if is_new else {}
        identity = f'rdf:ID="_{name}"' if is_new else f'rdf:about="#_{name}"'
        return f"<cim:{kind} {identity}>{''.join(field(*pair) for pair in fields.items())}</cim:{kind}>"

    ends = [("grid", 1, "head"), ("cable", 1, "head"), ("cable", 2, "farm"), ("barn", 1, "farm")]
    level = {"BaseVoltage_nominalVoltage": 20}
    cable = {"ACLineSegment_r": 0.4, "ACLineSegment_x": 0.2, "ACLineSegment_bch": 0, "Conductor_length": 2}
    supply = {f"ExternalNetworkInjection_{key}": value for key, value in (("p", 0), ("q", 0), ("referencePriority", 1))}
    bodies = {
        "EquipmentCore/3/1": [
            thing("BaseVoltage", "20kV", **level),
            thing("Substation", "station"),
            thing("VoltageLevel", "level", VoltageLevel_BaseVoltage="#_20kV", VoltageLevel_Substation="#_station"),
            thing("ExternalNetworkInjection", "grid", RegulatingCondEq_RegulatingControl="#_control"),
            thing(
                "RegulatingControl",
                "control",
                RegulatingControl_Terminal="#_grid1",
                RegulatingControl_mode="#RegulatingControlModeKind.voltage",
            ),
            thing("ACLineSegment", "cable", ConductingEquipment_BaseVoltage="#_20kV", **cable),
            thing("EnergyConsumer", "barn"),
            *(
                thing("Terminal", f"{of}{n}", Terminal_ConductingEquipment=f"#_{of}", ACDCTerminal_sequenceNumber=n)
                for of, n, _ in ends
            ),
        ],
        "Topology/4/1": [
            *(
                thing(
                    "TopologicalNode",
                    bus,
                    TopologicalNode_BaseVoltage="#_20kV",
                    TopologicalNode_ConnectivityNodeContainer="#_level",
                )
                for bus in ("head", "farm")
            ),
            *(thing("Terminal", f"{of}{n}", is_new=False, Terminal_TopologicalNode=f"#_{bus}") for of, n, bus in ends),
        ],
        "SteadyStateHypothesis/1/1": [
            thing("ExternalNetworkInjection", "grid", is_new=False, RegulatingCondEq_controlEnabled="true", **supply),
            thing(
                "RegulatingControl",
                "control",
                is_new=False,
                RegulatingControl_enabled="true",
                RegulatingControl_targetValue=20,
            ),
            thing("EnergyConsumer", "barn", is_new=False, EnergyConsumer_p=0.1, EnergyConsumer_q=0),
            *(thing("Terminal", f"{of}{n}", is_new=False, ACDCTerminal_connected="true") for of, n, _ in ends),
        ],
    }
    spaces = (
        'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" '
        'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
    )
    for profile, body in bodies.items():
        name = profile.partition("/")[0]
        head = f'<md:FullModel rdf:about="urn:uuid:{name}"><md:Model.profile>http://entsoe.eu/CIM/{profile}</md:Model.profile></md:FullModel>'
        yield f"{name}.xml", f"<rdf:RDF {spaces}>{head}{''.join(body)}</rdf:RDF>"


@pytest.mark.parametrize("given", ["model", "model.zip", "model/Topology.xml"])
def test_cgmes_is_read_from_a_folder_an_archive_or_one_of_its_files(tmp_path, given):
    (tmp_path / "model").mkdir()
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        for name, text in cgmes_profiles():
            (tmp_path / "model" / name).write_text(text)
            archive.writestr(name, text)
    lines, meters = listed(tmp_path / given, tmp_path)
    cable = lines["cable"]
    assert (cable.from_bus, cable.to_bus, cable.r_ohm, cable.length_m) == ("source", "farm", 0.4, 2000)
    assert meters == (Meter("barn", "farm"),)


def test_other_xml_is_no_cgmes(tmp_path, capsys):
    (tmp_path / "other.xml").write_text("<readings/>")
    assert main(["lines", str(tmp_path / "other.xml")]) == 2
    assert "CGMES" in capsys.readouterr().err


def test_lines_and_meters_cannot_share_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pp.to_json(pandapower.networks.panda_four_load_branch(), "net.json")
    assert main(["lines", "net.json", "--out", "both.csv", "--meters", str(tmp_path / "both.csv")]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert not (tmp_path / "both.csv").exists()


def test_a_workbook_needs_the_extra_that_reads_it(tmp_path, monkeypatch, capsys):
    (tmp_path / "net.xlsx").write_bytes(b"PK")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert main(["lines", str(tmp_path / "net.xlsx")]) == 2
    assert '"files" extra' in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore")
def test_another_workbook_is_no_network(tmp_path, capsys):
    (tmp_path / "net.xlsx").write_bytes(workbook(readings=[["time", "m1"]]))
    assert main(["lines", str(tmp_path / "net.xlsx")]) == 2
    assert "net.xlsx is not a pandapower network" in capsys.readouterr().err


def test_a_workbook_is_read_within_the_limits_of_any_other(tmp_path, monkeypatch, capsys):
    (tmp_path / "net.xlsx").write_bytes(workbook(bus=[[number] for number in range(9)]))
    monkeypatch.setattr(workbooks, "MAX_ROWS", 5)
    assert main(["lines", str(tmp_path / "net.xlsx")]) == 2
    assert "a cell beyond row 5" in capsys.readouterr().err


def test_an_impedance_that_the_agent_would_refuse_is_not_written(tmp_path, capsys):
    net = chain("farm", "mill")
    net.line.loc[1, "r_ohm_per_km"] = 1e15
    pp.to_json(net, str(tmp_path / "net.json"))
    assert main(["lines", str(tmp_path / "net.json")]) == 2
    assert "L2 has over 1e+09 ohms" in capsys.readouterr().err


def test_open_lines_and_couplers_can_be_listed_but_no_open_transformer(tmp_path, capsys):
    net = chain("farm", "mill", "inn")
    pp.create_switch(net, 2, pp.create_line_from_parameters(net, 0, 2, 1, 0.2, 0.1, 0, 0.3, name="tie"), "l", False)
    pp.create_switch(net, 1, 3, "b", closed=False, name="L1")
    pp.create_switch(net, 3, pp.create_transformer_from_parameters(net, 0, 3, 1, 20, 20, 1, 6, 0, 0), "t", False)
    assert set(listed(net, tmp_path)[0]) == {"L1", "L2", "L3"}
    assert main(["lines", str(tmp_path / "net.json"), "--open-lines"]) == 0
    rows = [row.split(",") for row in capsys.readouterr().out.splitlines()[4:]]
    assert [(*row[:3], row[-1]) for row in rows] == [
        ("tie", "source", "mill", "true"),
        ("switch L1", "farm", "inn", "true"),
    ]
