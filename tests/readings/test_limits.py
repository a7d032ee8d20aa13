"""What is past a limit is refused with the true cause."""

import io
import zipfile

import pyarrow
import pytest
from support.tables import CLEAN, iso, long, parquet, read, text, wide, workbook

from edge_agent import InputError, read_lines, read_meters
from edge_agent._readings.formats import parquet as parquet_files
from edge_agent._readings.formats import tables, workbooks
from edge_agent._readings.lists import lines, meters

TEXT, NUMBER = pyarrow.string(), pyarrow.float64()


def with_rows(xml):
    """A sound workbook, and then these rows."""
    out, book = io.BytesIO(), zipfile.ZipFile(io.BytesIO(workbook(Data=wide())))
    with zipfile.ZipFile(out, "w") as archive:
        for name in book.namelist():
            archive.writestr(name, book.read(name).replace(b"</sheetData>", xml.encode() + b"</sheetData>"))
    return out.getvalue()


def cell(column, row, value="<v>1</v>"):
    return f'<row r="{row}"><c r="{column}{row}">{value}</c></row>'


def with_meter(name):
    return long(row=lambda t, m, v: [iso(t), name if t.hour == 6 else m, v])


REFUSED = {
    "a cell beyond row 1,000": lambda: with_rows(cell("A", 2_000_000_000)),
    "a cell beyond column 16,384": lambda: with_rows(cell("ZZZ", 40)),
    "rows reach to column 16,384": lambda: with_rows("".join(cell("XFD", row) for row in range(40, 50))),
    "a cell or row of over 2 MiB": lambda: with_rows(cell("A", 40, f"<v>{'a row ' * (1 << 20)}</v>")),
    "lines with next to nothing in them": lambda: text(wide()) + "\r\n" * 30_000,
    "has a line of over": lambda: "time,m1\n" + "1," * (1 << 20),
    "line 2 has a cell of over 128 KiB": lambda: long(row=lambda t, m, v: [iso(t), m, "9" * 140_000])[:3],
    "line 146 has a cell of over 128 KiB": lambda: with_meter("m" * 140_000)[:146],
    "'meter' has cells of over 1,024 bytes": lambda: parquet(with_meter("m" * 2000), TEXT, TEXT, NUMBER),
    "'time' has a dictionary of over": lambda: parquet(
        long(row=lambda t, m, v: [iso(t) * 2000, m, v]), TEXT, TEXT, NUMBER
    ),
    "'meter' has a dictionary of over": lambda: parquet(
        long(row=lambda t, m, v: [iso(t), f"{t} {m}" * 20, v]), TEXT, TEXT, NUMBER
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_past_a_limit(save, monkeypatch, message):
    for module, name, limit in (
        (workbooks, "MAX_ROWS", 1000),
        (workbooks, "MAX_EMPTY_CELLS", 100_000),
        (tables, "PIECE_BYTES", 20_000),
        (tables, "MAX_ROW_BYTES", 1 << 20),
        (tables, "MAX_EMPTY_LINES", 10_000),
        (parquet_files, "MAX_DICTIONARY_BYTES", 50_000),
    ):
        monkeypatch.setattr(module, name, limit)
    with pytest.raises(InputError, match=message):
        read(save(REFUSED[message]()))


def test_a_workbook_with_too_much_text(save, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_SHARED_BYTES", 1000)
    with pytest.raises(InputError, match="of text in its cells"):
        read(save(workbook(Data=wide())))


@pytest.mark.usefixtures("pieces")
def test_empty_lines_within_the_limit_do_no_harm_and_are_counted(save):
    content = "\n" * 5000 + text(wide()[:25]) + ",,,\n" * 5000 + text(wide()[25:])
    assert read(save(content)) == CLEAN
    with pytest.raises(InputError, match="line 10032 opens a quote"):
        read(save(content + '"x'))


def test_a_long_text_in_a_column_that_is_not_needed_is_passed_over(save):
    rows = long(header="time,meter,voltage,remark", row=lambda t, m, v: [iso(t), m, v, "x" * 1_000_000])
    assert read(save(parquet(rows[:31], TEXT, TEXT, NUMBER, TEXT))) == dict(list(CLEAN.items())[:5])


def test_a_line_list_past_its_limit(save, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINES", 100)
    rows = [["line", "from", "to", "r_ohm", "x_ohm"], *([k, "source", f"n{k}", 1, 1] for k in range(500))]
    assert len(read_lines(save(rows[:101]))) == 100
    for count in (101, 500):
        with pytest.raises(InputError, match="more than the 100 lines"):
            read_lines(save(rows[: count + 1]))


def test_a_table_of_meters_past_its_limit(save, monkeypatch):
    monkeypatch.setattr(meters, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="more than 100 meters"):
        read_meters(save([["meter", "bus"], *([f"m{k}", "n1"] for k in range(101))]))
