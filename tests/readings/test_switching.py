from datetime import UTC, datetime, time

import openpyxl
import pytest

from edge_agent import InputError, Line, Switching, read_switching
from edge_agent._readings.columns.layout import FileOptions
from edge_agent._readings.lists.switching import SwitchingLog


def entry(day, hour, minute, line, state):
    return Switching(datetime(2024, 11, day, hour, minute, tzinfo=UTC).timestamp(), line, state)


ENTRIES = (entry(5, 9, 15, "L3", "open"), entry(24, 8, 11, "L3", "closed"), entry(24, 23, 0, "L7", "open"))
CLEAN = "time,line,state\n2024-11-05T09:15:00Z,L3,open\n2024-11-24T08:11:00Z,L3,closed\n2024-11-24T23:00:00Z,L7,open\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN + "# checked\n2024-11-24T08:11:00Z,l3,closed\n",
        "Feeder 7\n\nWho;Switch;Action;When\nAB;L7;Switched OFF;25.11.2024 00:00\nAB;L3;on;24.11.2024 9:11\n"
        "November\nCD;L3;off;5.11.2024 10:15\n",
        "Date,Time,Line ID,Operation,Status\n11/05/2024,10.15,L3,out,done\n11/24/2024,0911,L3,back in,done\n"
        ",10:00,L4,out,cancelled\n,24:00,L7,opened,done\n",
        "Planned time,Actual time,Line,Closed\n2024-11-05 10:00,2024-11-05 10:15,L3,no\n"
        "2024-11-24 09:00,2024-11-24 09:11,L3,yes\n2024-11-24 22:00,2024-11-24 23:00 UTC,L7,0\n",
        "line,opened at,closed at\nL3,2024-11-05 10:15,2024-11-24 09:11\nL7,2024-11-25 00:00,\n",
    ],
)
def test_a_log_as_people_keep_it(save, content):
    assert read_switching(save(content), timezone="Europe/Zurich") == ENTRIES


def test_a_workbook_with_a_sheet_for_each_week(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for entries in ENTRIES[1:], ENTRIES[:1]:
        sheet = book.create_sheet()
        sheet.append(["Datum", "Uhrzeit", "Leitung", "Zustand"])
        for each in entries:
            at = datetime.fromtimestamp(each.time_s, UTC)
            sheet.append([at.date(), time(at.hour, at.minute), each.line, "aus" if each.state == "open" else "ein"])
    book.save(tmp_path / "log.xlsx")
    assert read_switching(tmp_path / "log.xlsx") == ENTRIES


def test_a_log_may_be_empty(save):
    assert read_switching(save("time,line,state\n")) == ()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-11-26 10:00,L3,ajar", "line 5: the state of L3 is 'ajar'; write open or closed"),
        ("2024-11-26 10:00,L3,1", "line 5: the state of L3 is '1'"),
        ("2024-11-26 10:00,,open", "line 5 names no line"),
        ("2024-11-31 10:00,L3,open", "line 5: '2024-11-31 10:00' is not a time"),
        ("0224-11-26 10:00,L3,open", "line 5: '0224-11-26 10:00' is not a time"),
        ("2024-11-26,L3,open", "line 5: '2024-11-26' has no time of day"),
        ("01/12/2024 10:00,L3,open", "line 5: .* pass --date-order"),
        ("2024-10-27 02:30,L3,open", "line 5: '2024-10-27 02:30' came twice"),
        ("2024-03-31 02:30,L3,open", "line 5: 2024-03-31 02:30 never was in Europe/Zurich"),
        ("2024-11-24T08:11:00Z,L3,open", "line 5 opens L3 at the time at which .*line 3 closes it"),
    ],
)
def test_a_wrong_entry_is_named_by_its_line(save, row, message):
    with pytest.raises(InputError, match=message):
        read_switching(save(CLEAN + row), timezone="Europe/Zurich")


def test_lines_are_spelt_as_in_the_list_and_what_looks_wrong_is_noted(save):
    path = save(CLEAN + "2024-11-25 10:00,L7,open\n")
    log = SwitchingLog(path, FileOptions(), [Line("l3", "source", "n1", 1, 1)])
    assert [each.line for each in log.entries] == ["l3", "l3", "L7", "L7"]
    assert log.notes == [
        f"{path}, line 4 and 1 more: the line list has no line 'L7'",
        f"{path}, line 5: the times name no zone, and are taken as UTC; --timezone changes that",
        f"{path}, line 5: L7 is already open; is an entry missing?",
    ]


def test_a_log_of_several_feeders_needs_one_to_be_chosen(save):
    path = save("feeder,time,line,state\nf1,2024-11-05T09:15Z,L3,open\nf2,2024-11-05T09:30Z,L3,open\n")
    assert SwitchingLog(path, FileOptions(feeder="f1")).entries == ENTRIES[:1]
    with pytest.raises(InputError, match="holds the feeders 'f1', 'f2'; choose one with --feeder"):
        read_switching(path)
