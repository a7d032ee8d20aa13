import numpy as np
import pytest

from edge_agent import InputError
from edge_agent._sim.chance import stream
from edge_agent._sim.demand.loads import HOME_MEAN_KW
from edge_agent._sim.demand.profile_file import read_profiles
from edge_agent._sim.demand.profiles import measured_kw
from edge_agent._sim.scenario import Loads

VALUES = [[0.5, 1.0], [1.5, 2.0], [2.5, 3.0], [3.5, 2.0]]
PLAIN = "time,a,b\n" + "".join(f"2024-01-13T0{i}:00:00Z,{a},{b}\n" for i, (a, b) in enumerate(VALUES))
START_S = 1705104000.0


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "homes.csv"
    path.write_text(text, encoding=encoding)
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace(",", ";").replace(".", ",").replace("a;b", "Müller;b"), "cp1252"),
        ("Export of\n2024-02-01\n\n" + PLAIN + "Total,8,8\n", "utf-16"),
        (PLAIN.replace("2024-01-13T", "13/01/2024,").replace("time", "date,time").replace("Z", ""), "utf-8"),
        (PLAIN.replace("1.5", "n/a").replace("b\n", "b,remark\n").replace("3.0", "3.0,checked"), "utf-8"),
        (",a,b,time\n" + "".join(f"{i},{a},{b},2024-01-13 0{i}:00\n" for i, (a, b) in enumerate(VALUES)), "utf-8"),
        ("\n".join(PLAIN.splitlines()[i] for i in (0, 4, 2, 1, 3, 3)), "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    profiles = read_profiles(saved(tmp_path, text, encoding), None)
    assert (profiles.values.tolist(), profiles.interval_s, profiles.start_s) == (VALUES, 3600, START_S)


def test_step_numbers_need_an_interval_and_a_numeric_header_is_no_data(tmp_path):
    path = saved(tmp_path, "step,7855756,8775499\n" + "".join(f"{i},{a},{b}\n" for i, (a, b) in enumerate(VALUES)))
    assert read_profiles(path, 900).values.tolist() == VALUES
    with pytest.raises(InputError, match="profile_interval_s"):
        read_profiles(path, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "does not look like"),
        ("a,b\n0.5,1\n1.5,2\n2.5,3\n", "does not look like"),
        ("a,b\n500,1\n900,2\n100,3\n", "evenly spaced"),
        (PLAIN.replace("2024-01-13T", "01/02/2024 "), "line 2: .* write times like"),
        (PLAIN.replace("3.5", "3,5"), "line 5 has more cells"),
        ("step,a\n0,0\n1,0\n2,0\n", "above zero"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_profiles(saved(tmp_path, text), 900)


@pytest.mark.parametrize(
    ("interval_s", "expected"), [(3600, [1, 3, 5, 7, 1]), (7200, [2, 6, 2]), (1800, [2.5, 1.5, 2.5, 3.5])]
)
def test_profiles_are_averaged_or_interpolated_and_start_again_at_their_end(tmp_path, interval_s, expected):
    loads = Loads(profiles=str(saved(tmp_path, "step,a\n0,1\n1,3\n2,5\n3,7\n")), profile_interval_s=3600)
    times_s = START_S + interval_s * np.arange(len(expected), dtype=float)
    power_kw = measured_kw(stream(0, ""), loads, np.array([3.0]), times_s, interval_s)
    assert power_kw[:, 0] == pytest.approx(np.array(expected) * HOME_MEAN_KW / 4)
