from datetime import datetime

import pytest
from openpyxl import Workbook

from edge_agent import InputError
from edge_agent._readings.columns.layout import FileOptions
from edge_agent._readings.lists.outage_log import OutageLog
from edge_agent._types.logged import Logged

START_S, END_S = 1731706200.0, 1731716100.0  # 22:30 on 15 November 2024 to 01:15, in Zurich


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "log.csv").write_text(text)
        return OutageLog(path, FileOptions(**{"timezone": "Europe/Zurich"} | options)).entries

    return read


@pytest.mark.parametrize(
    "text",
    [
        "start,end,line,kind\n2024-11-15T21:30:00Z,2024-11-16T00:15:00Z,L7,mesh",
        "Faults\n\nNo;Restored at;Went off;Cable ID;Type\n1;16.11.2024 01:15;15.11.2024 22:30;L7;Loop\n\nTotal;1",
        "Date,From,To,Line,Kind\n15/11/2024,22:30,01:15,L7,Line out",
        "Start date,Start time,End date,End time,line,kind\n11/15/2024,10:30 PM,11/16/2024,1:15 AM,L7,mesh",
        "Start date,Start time,End date,End time,line,kind\n11/15/2024,22:30,,01:15,L7,mesh",
        "Beginn;Dauer (min);Leitung;Art\n15.11.2024 22:30;165;L7;mesh",
        "time,duration,line,kind\n2024-11-15 22:30,2:45,L7,mesh",
        "from,to,reported,start,end,line,kind\nn1,n2,2024-11-15 23:59,2024-11-15 22:30,01:15,L7,mesh",
        "feeder,start,end,line,kind\nf1,2024-11-15 22:30,2024-11-16 01:15,L7,mesh\nf2,2024-11-20 10:00,,L1,dead",
        "start,end,line,kind\n" + "2024-11-15 22:30,2024-11-16 01:15,L7,mesh\n" * 2,
    ],
)
def test_a_log_is_read_as_people_keep_it(read, text):
    assert read(text, feeder="f1") == (Logged(START_S, END_S, "L7", "mesh"),)


def test_a_workbook_may_have_a_sheet_of_notes(tmp_path):
    book = Workbook()
    book.active.append(["Kept by the control room"])
    sheet = book.create_sheet()
    sheet.append(["Outage start", "Supply restored"])
    sheet.append([datetime(2024, 11, 15, 22, 30), datetime(2024, 11, 16, 1, 15)])
    book.save(path := tmp_path / "log.xlsx")
    assert OutageLog(path, FileOptions(timezone="Europe/Zurich")).entries == (Logged(START_S, END_S),)


def test_a_log_may_be_empty_and_an_outage_may_go_on(read):
    assert read("start,end\n") == ()
    assert read("start,end,kind\n2024-11-15 22:30,ongoing,digger") == (Logged(START_S, None, None, "digger"),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("meter,bus\nm1,n1", "no log of outages"),
        ("start,end\n2024-11-15 22:30,2024-11-14 22:30", "line 2 ends .* before it starts"),
        ("start,end\n2024-11-15 22:30,soon", "line 2: 'soon' is not a time"),
        ("start,end\n2024-11-15 22:30,\nyesterday,2024-11-16 22:30", "line 3: 'yesterday' is not a time"),
        ("start,end\n01/02/2024 10:00,01/02/2024 11:00", "--date-order"),
        ("start,duration\n2024-11-15 22:30,90", "needs a unit"),
        ("feeder,start\nf1,2024-11-15 22:30\nf2,2024-11-15 22:30", "--feeder"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
