from zoneinfo import ZoneInfo

import pytest

from edge_agent import InputError
from edge_agent._readings.notation.stamps import parse_stamp, parse_time, parse_zone

NOON_S = 1_730_116_800  # 2024-10-28 12:00 UTC


@pytest.mark.parametrize(
    "text",
    [
        "2024-10-28T12:00:00Z",
        "2024-10-28t12:00:00.000z",
        "2024-10-28 13:00:00+0100",
        "2024-10-28 12:00:00 UTC",
        "2024-10-28 14:00 GMT+2",
        "2024-10-28T13:00:00+01:00[Europe/Zurich]",
        "2024-10-28 13:00:00 +0100 CET",
        "2024/10/28 12:00",
        "2024年10月28日 12:00",
        "28.10.2024 12:00",
        "28-Oct-24 12:00",
        "28OCT2024:12:00:00",
        "Oct 28, 2024, 12:00 PM",
        "Mon, 28 Oct 2024 07:00:00 EST",
        "20241028120000",
        "20241028T120000Z",
        "20241028_120000",
        "20241028120000000",
        "202410281300+01",
        "241028130000W",
        "241028140000S",
        "241028120000",
        "(241028130000W)",
        "12:00 28.10.2024",
        "12:00:00 2024-10-28",
        "2024-10-28_12-00-00",
        "2024-10-28 12-00",
        "28.10.2024 1200",
        "28.10.2024 12:00:00:000",
        "28.10.2024 12:00 Uhr",
        "07E80A1C010D000000FFC400",
        "07 E8 0A 1C FF 0C 00 00 FF 80 00 00",
        "2024-10-28 11:45 - 12:00",
        "28.10.2024 11:45 - 28.10.2024 12:00",
        "Mon Oct 28 13:00:00 CET 2024",
        "/Date(1730116800000)/",
        "1730116800",
        "1730116800000",
        "1730116800000000000",
        "1.7301168E+09",
        "45593.5",
    ],
)
def test_spellings_of_one_moment(text):
    assert parse_stamp(text).time_s == NOON_S


def test_midnight_may_be_24_00_or_12_am_or_a_bare_date():
    for text in ("27.10.2024 24:00", "10/28/2024 12:00 am", "10/28/2024"):
        assert parse_stamp(text, "mdy" if "/" in text else None).time_s == NOON_S - 43_200


@pytest.mark.parametrize("text", ["", "231.4", "noon", "2024-02-30 00:00", "28.10.2024 25:00", "1e999", "a b 12"])
def test_what_is_no_stamp(text):
    assert parse_stamp(text) is None


def test_a_typed_time_is_in_the_given_zone_unless_it_names_its_own():
    zurich = ZoneInfo("Europe/Zurich")
    assert parse_time("2024-10-28 13:00", zurich) == parse_time("2024-10-28T12:00Z", zurich) == NOON_S
    assert parse_time("2024-10-28 07:00", parse_zone("UTC-5")) == NOON_S


@pytest.mark.parametrize("text", ["tomorrow", "01/02/2024", "45000", "2024-10-28 12:00 IST"])
def test_a_typed_time_is_not_guessed(text):
    with pytest.raises(InputError, match="write it like"):
        parse_time(text)


@pytest.mark.parametrize("text", ["Mars/Olympus", "../etc", "Europe", "+25:00", ""])
def test_an_unknown_zone_is_refused(text):
    with pytest.raises(InputError, match="no time zone"):
        parse_zone(text)
