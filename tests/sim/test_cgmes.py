"""`edge-agent lines` on CGMES models as other programs export them, in both versions."""

import csv
import zipfile
from functools import partial

import pytest

from edge_agent import Meter
from edge_agent._cli.main import main
from edge_agent._sim.feeders.cgmes import read_cgmes

# The namespace, and the names of the EQ, TP, SSH and SV profiles.
VERSIONS = {
    "2.4.15": (
        "http://iec.ch/TC57/2013/CIM-schema-cim16#",
        ["EquipmentCore/3/1", "Topology/4/1", "SteadyStateHypothesis/1/1", "StateVariables/4/1"],
    ),
    "3.0": (
        "http://iec.ch/TC57/CIM100#",
        ["CoreEquipment-EU/3.0", "Topology-EU/3.0", "SteadyStateHypothesis-EU/3.0", "StateVariables-EU/3.0"],
    ),
}
BUSES = ("head", "farm", "mill")
LINES = {"cable": ("head", "farm"), "span": ("farm", "mill"), "tie": ("mill", "head")}
both_versions = pytest.mark.parametrize("version", VERSIONS)


def thing(kind, name, fields, *, is_new=True):
    def field(key, value):
        return f'<cim:{key} rdf:resource="{value}"/>' if str(value)[0] == "#" else f"<cim:{key}>{value}</cim:{key}>"

    fields = fields | ({"IdentifiedObject.name": name} if is_new else {})
    identity = f'rdf:ID="_{name}"' if is_new else f'rdf:about="#_{name}"'
    return f"<cim:{kind} {identity}>{''.join(field(*pair) for pair in fields.items())}</cim:{kind}>"


about = partial(thing, is_new=False)


def write_model(folder, version, *, external="head", reference=None, unused=(), base_voltage=True):
    """A ring with one load. Nothing in it has a reference priority, and only the cable has a length."""
    rated = {"VoltageLevel.BaseVoltage": "#_20kV", "VoltageLevel.Substation": "#_station"}
    eq = [thing("Substation", "station", {}), thing("VoltageLevel", "level", rated)]
    eq += [thing("BaseVoltage", "20kV", {"BaseVoltage.nominalVoltage": 20})] * base_voltage
    eq += [thing("EnergyConsumer", "barn", {})]
    ssh = [about("EnergyConsumer", "barn", {"EnergyConsumer.p": 0.1, "EnergyConsumer.q": 0})]
    ssh += [about("Equipment", name, {"Equipment.inService": "false"}) for name in unused]
    tp = []
    for bus in BUSES:
        place = {"TopologicalNode.BaseVoltage": "#_20kV", "TopologicalNode.ConnectivityNodeContainer": "#_level"}
        tp.append(thing("TopologicalNode", bus, place))
    for name in LINES:
        line = {"ACLineSegment.r": 0.4, "ACLineSegment.x": 0.2, "ACLineSegment.bch": 0}
        line |= {"ConductingEquipment.BaseVoltage": "#_20kV"} | ({"Conductor.length": 2} if name == "cable" else {})
        eq.append(thing("ACLineSegment", name, line))
    ends = LINES | {"barn": ("farm",)}
    if external:
        ends["grid"] = (external,)
        eq.append(thing("ExternalNetworkInjection", "grid", {}))
        state = {f"ExternalNetworkInjection.{key}": 0 for key in ("p", "q", "referencePriority")}
        ssh.append(about("ExternalNetworkInjection", "grid", state | {"RegulatingCondEq.controlEnabled": "false"}))
    for name, buses in ends.items():
        for number, bus in enumerate(buses, 1):
            end = {"Terminal.ConductingEquipment": f"#_{name}", "ACDCTerminal.sequenceNumber": number}
            eq.append(thing("Terminal", f"{name}{number}", end))
            tp.append(about("Terminal", f"{name}{number}", {"Terminal.TopologicalNode": f"#_{bus}"}))
            ssh.append(about("Terminal", f"{name}{number}", {"ACDCTerminal.connected": "true"}))
    sv = [thing("TopologicalIsland", "all", {"TopologicalIsland.AngleRefTopologicalNode": f"#_{reference}"})]
    namespace, profiles = VERSIONS[version]
    for profile, body in zip(profiles, [eq, tp, ssh, sv] if reference else [eq, tp, ssh], strict=False):
        (folder / f"{profile.partition('/')[0]}.xml").write_text(
            f'<rdf:RDF xmlns:cim="{namespace}" xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" '
            'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><md:FullModel rdf:about="urn:uuid:1">'
            f"<md:Model.profile>http://entsoe.eu/CIM/{profile}</md:Model.profile></md:FullModel>"
            f"{''.join(body)}</rdf:RDF>"
        )


@pytest.fixture
def listed(tmp_path, capsys):
    def rows(version, **model):
        write_model(tmp_path, version, **model)
        assert main(["lines", str(tmp_path)]) == 0, capsys.readouterr().err
        return {row["line"]: row for row in csv.DictReader(capsys.readouterr().out.splitlines())}

    return rows


@both_versions
@pytest.mark.parametrize("supply", [{"reference": "mill"}, {"external": None, "reference": "head"}])
def test_without_a_slack_the_external_network_is_the_source_or_else_the_reference_node(listed, version, supply):
    lines = listed(version, **supply)
    ends = [(lines[name]["from"], lines[name]["to"]) for name in LINES]
    assert ends == [("source", "farm"), ("farm", "mill"), ("mill", "source")]
    assert {float(lines[name]["r_ohm"]) for name in LINES} == {0.4}


@both_versions
def test_no_length_is_made_up(listed, version):
    lines = listed(version)
    assert [lines[name]["length_m"] for name in LINES] == ["2000", "", ""]


def test_a_line_that_is_out_of_service_is_left_out(listed):
    assert set(LINES) - set(listed("3.0", unused=["tie"])) == {"tie"}


@both_versions
@pytest.mark.parametrize(
    ("model", "message"), [({"external": None}, "where the supply is"), ({"base_voltage": False}, "boundary set")]
)
def test_what_is_missing_is_named(tmp_path, capsys, version, model, message):
    write_model(tmp_path, version, **model)
    assert main(["lines", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def write_station(folder, *, tie_is_open=True):
    """Nodes and breakers, as 3.0 has them: a zip a profile, and a boundary node and a pole that state no voltage."""
    in_level = {"ConnectivityNode.ConnectivityNodeContainer": "#_level"}
    boundary = [
        thing("ConnectivityNode", "border", {}),
        thing("BaseVoltage", "20kV", {"BaseVoltage.nominalVoltage": 20}),
    ]
    eq = [thing("VoltageLevel", "level", {"VoltageLevel.BaseVoltage": "#_20kV", "VoltageLevel.Substation": "#_site"})]
    eq += [thing("ConnectivityNode", name, in_level) for name in ("bar", "bay", "shed")]
    eq += [thing("ConnectivityNode", name, {}) for name in ("pole", "far", "hv", "aux", "lv")]
    line = {"ACLineSegment.r": 0.4, "ACLineSegment.x": 0.2}
    equipment = {
        "grid": ("ExternalNetworkInjection", {}, "hv"),
        "main": ("PowerTransformer", {}, "hv", "bar", "aux"),
        "breaker": ("Breaker", {"Switch.normalOpen": "true"}, "bar", "bay"),
        "out": ("ACLineSegment", line, "bay", "pole"),
        "fuse": ("Fuse", {}, "pole", "shed"),
        "on": ("ACLineSegment", line, "pole", "border"),
        "back": ("ACLineSegment", line, "border", "far"),
        "tie": ("Disconnector", {}, "far", "bar"),
        "can": ("PowerTransformer", {}, "pole", "lv"),
        "pump": ("ConformLoad", {}, "pole"),
        "saw": ("EnergyConsumer", {}, "shed"),
    }
    for name, (kind, fields, *nodes) in equipment.items():
        eq.append(thing(kind, name, fields))
        for number, node in reversed(list(enumerate(nodes, 1))):
            end = {"Terminal.ConductingEquipment": f"#_{name}", "ACDCTerminal.sequenceNumber": number}
            eq.append(thing("Terminal", f"{name}{number}", end | {"Terminal.ConnectivityNode": f"#_{node}"}))
    for unit, windings in {"main": [(110, 60.5), (20, 1), (10, 1)], "can": [(20, 0), (0.4, 0.016)]}.items():
        for number, (rated_kv, x_ohm) in enumerate(windings, 1):
            end = {"PowerTransformer": f"#_{unit}", "Terminal": f"#_{unit}{number}", "ratedU": rated_kv, "x": x_ohm}
            end = {f"PowerTransformerEnd.{key}": value for key, value in (end | {"endNumber": number}).items()}
            eq.append(thing("PowerTransformerEnd", f"{unit} end {number}", end))
    ssh = [about("Breaker", "breaker", {"Switch.open": "false"}), about("ConformLoad", "pump", {"EnergyConsumer.p": 1})]
    ssh += [about("Disconnector", "tie", {"Switch.open": str(tie_is_open).lower()})]
    ssh += [about("Equipment", "out", {"Equipment.inService": "true"})]
    gl = [thing("Location", "place", {"Location.PowerSystemResources": "#_site"})]
    point = {"PositionPoint.Location": "#_place", "PositionPoint.xPosition": 8.5, "PositionPoint.yPosition": 47}
    gl += [thing("PositionPoint", "point", point)]
    for name, body in {"1_SSH": ssh, "2_EQ": eq, "EQ_BD": boundary, "GL": gl}.items():
        with zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
            archive.writestr(
                f"{name}.xml",
                f'<rdf:RDF xmlns:cim="{VERSIONS["3.0"][0]}" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
                f"{''.join(body)}</rdf:RDF>",
            )


@pytest.mark.parametrize(("tie_is_open", "loops"), [(True, 0), (False, 1)])
def test_nodes_and_breakers_with_a_boundary_set(tmp_path, tie_is_open, loops):
    write_station(tmp_path, tie_is_open=tie_is_open)
    network, fused, meters = read_cgmes(tmp_path)
    lines = {line.name: line for line in network.line_list()}
    assert network.loops == loops
    assert {name: line.x_ohm for name, line in lines.items()} == pytest.approx(
        {"out": 0.2, "on": 0.2, "back": 0.2, "can": 40, "main winding 1": 2, "main winding 2": 1, "main winding 3": 4}
    )
    assert (lines["main winding 1"].from_bus, lines["out"].from_xy) == ("source", (8.5, 47))
    assert (lines["on"].from_bus, lines["on"].to_bus) == ("pole", "border")
    assert (fused, meters) == ({"shed": "pole"}, [Meter("pump", "pole"), Meter("saw", "shed")])


def test_a_damaged_profile_is_named(tmp_path, capsys):
    write_model(tmp_path, "3.0")
    (tmp_path / "Topology-EU.xml").write_text("<rdf:RDF xmlns:rdf='x'><cut")
    assert main(["lines", str(tmp_path)]) == 2
    assert "Topology-EU.xml is not well-formed" in capsys.readouterr().err


@pytest.mark.parametrize(("tie_is_open", "marked"), [(True, {"tie": {"far", "bar"}}), (False, {})])
def test_an_open_switch_can_be_listed(tmp_path, tie_is_open, marked):
    write_station(tmp_path, tie_is_open=tie_is_open)
    lines = read_cgmes(tmp_path)[0].line_list(with_open=True)
    assert {line.name: {line.from_bus, line.to_bus} for line in lines if line.normally_open} == marked
