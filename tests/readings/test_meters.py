import pytest

from edge_agent import InputError, Meter, read_meters


def table(tmp_path, text, encoding="utf-8"):
    (tmp_path / "meters.csv").write_text(text, encoding)
    return tmp_path / "meters.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("meter,bus,phase\n007,n1,a\nE2,n2,\nE3,,c\nE4,,\n", "utf-8"),
        ("Export of 1 May\n\nPhase;Serial number;Node\nL1;007;n1\nABC;E2;n2\n 3 ;E3;\n", "utf-16"),
    ],
)
def test_a_table_in_any_spelling(tmp_path, text, encoding):
    assert read_meters(table(tmp_path, text, encoding)) == (
        Meter("007", "n1", "a"),
        Meter("E2", "n2"),
        Meter("E3", None, "c"),
    )


@pytest.mark.parametrize("units", ["-,-,-,kW", "[-],[-],[-],[kW]", ",,(a/b/c),kW"])
def test_a_row_of_units_is_no_meter(tmp_path, units):
    path = table(tmp_path, f"meter,bus,phase,rating\n{units}\nE1,n1,-,5\n")
    assert read_meters(path) == (Meter("E1", "n1"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "its header is meter,bus,phase"),
        ("meter,phase\n", "no meters"),
        ("meter,phase\nE1,red\n", r"line 2.*'red'; give a, b or c"),
        ("meter,bus\nE1,n1\ne1,n2\n", "line 3.*listed twice"),
        ("meter,bus\n,n1\n", "line 2.*names no meter"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_meters(table(tmp_path, text))
