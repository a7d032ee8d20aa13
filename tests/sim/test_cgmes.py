"""`edge-agent lines` on CGMES models as other programs export them, in both versions."""

import csv
from functools import partial

import pytest

from edge_agent._cli.main import main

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
