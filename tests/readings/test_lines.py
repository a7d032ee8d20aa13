import openpyxl
import pytest

from edge_agent import InputError, Line
from edge_agent._readings.lists.lines import read_lines, spelt_like

CLEAN = "line,from,to,r_ohm,x_ohm\nL1,source,n1,0.25,0.125\nL2,n1,Süd,1.5,0\n"
LINES = (Line("L1", "source", "n1", 0.25, 0.125), Line("L2", "n1", "Süd", 1.5, 0.0))


def read(tmp_path, content, **options):
    (tmp_path / "lines.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_lines(tmp_path / "lines.csv", **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        "Feeder 7\n\n" + CLEAN + ",,,,\n# checked, 2024\nL2,n1,Süd,1.5,0\n",
        "To Bus,From Bus,km,Name,R (mΩ),X [Ω]\nn1,SOURCE,1,L1,250,0.125\nSüd,N1,2,L2,1500,0\n",
    ],
)
def test_a_list_as_people_save_it(tmp_path, content):
    assert read(tmp_path, content) == LINES


def test_a_list_may_be_on_a_later_sheet_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Lines")
    for row in (
        ["line", "from", "to", "r_ohm", "x_ohm"],
        ["L1", "source", "n1", 0.25, 0.125],
        ["L2", "n1", "Süd", "1,5", 0],
    ):
        sheet.append(row)
    book.save(tmp_path / "lines.xlsx")
    assert read_lines(tmp_path / "lines.xlsx") == LINES


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="--encoding"):
        read(tmp_path, CLEAN.encode("cp1252"))
    assert read(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252") == LINES


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",x_ohm", "", "no column x_ohm"),
        ("r_ohm", "R (ohm/km)", "ohms for the whole line"),
        ("1.5", "?", "line 3: r_ohm is '\\?'"),
        ("1.5", "-1.5", "line 3: r_ohm"),
        ("1.5", "1e308", "line 3: r_ohm is '1e308', over the limit"),
        ("0.125", "-1e20", "line 2: x_ohm is '-1e20', over the limit"),
        ("0.25", "0,25", "line 2 has more cells"),
        ("L2", "L1", "already named L1"),
        ("Süd", "n1", "starts and ends at n1"),
        ("Süd", "", "under 'to' is empty"),
        ("source", "n0", 'no bus named "source"'),
    ],
)
def test_a_faulty_list_is_refused_with_the_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


def test_buses_take_the_letter_case_of_the_meters():
    assert spelt_like(LINES, ["N1.a", "N1.b"])[1] == Line("L2", "N1", "Süd", 1.5, 0.0)


@pytest.mark.parametrize(
    "content",
    [
        "line,from,to,r_ohm,x_ohm,from_x,from_y,to_x,to_y,length_m,phases\n"
        "L1,source,n1,0.25,0.125,8.5,47,8.6,-47.25,1200,ab",
        "Length (km);Line;From;To;R;X;From lat;From lon;To lat;To lon;Phases\n"
        "1,2;L1;source;n1;0,25;0,125;47;8,5;-47,25;8,6;ABN",
    ],
)
def test_coordinates_lengths_and_phases(tmp_path, content):
    assert read(tmp_path, content) == (Line("L1", "source", "n1", 0.25, 0.125, (8.5, 47), (8.6, -47.25), 1200, "ab"),)


def test_details_that_cannot_be_read_are_left_out(tmp_path):
    content = "line,from,to,r_ohm,x_ohm,from_x,from_y,length,phases\nL1,source,n1,0.25,0.125,n/a,47,12,3"
    assert read(tmp_path, content) == LINES[:1]


@pytest.mark.parametrize(
    ("heading", "cells", "open_lines"),
    [
        ("normally_open", ("", "false", "true"), ["L3"]),
        ("Status", ("Closed", "closed", "OPEN"), ["L3"]),
        ("status", ("1", "1", "0"), ["L3"]),
        ("Normal state", ("NC", "N/C", "N.O."), ["L3"]),
        ("closed", ("yes", "yes", "no"), ["L3"]),
        ("in_service", ("True", "True", "False"), ["L3"]),
        ("status", ("existing", "planned", "O"), []),
        ("state", ("0", "0", "0"), []),
    ],
)
def test_a_tie_may_be_normally_open(tmp_path, heading, cells, open_lines):
    rows = zip((CLEAN + "L3,Süd,source,1,1").splitlines(), (heading, *cells), strict=True)
    lines = read(tmp_path, "".join(f"{row},{cell}\n" for row, cell in rows))
    assert [line.name for line in lines if line.normally_open] == open_lines


def test_a_status_cuts_no_bus_off(tmp_path):
    assert read(tmp_path, CLEAN.replace("x_ohm", "x_ohm,status").replace("1.5,0", "1.5,0,out")) == LINES
