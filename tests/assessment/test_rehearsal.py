from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.streams import LEARN_STEPS, frames_of, happening, only, stream, watch

from edge_agent import InputError, Settings
from edge_agent._assessment.assessment import Plan, assess
from edge_agent._assessment.shares import share
from edge_agent._detection.setup import Setup
from edge_agent._sim.scenario import Meters

QUICK = Plan(trials=10, is_full=False)


def assessed(sim, plan=QUICK, frames=None, **setup):
    return assess(
        frames or frames_of(sim), Setup(**{"grid": sim.lines, "learn_until_s": sim.learn_until_s} | setup), plan
    )


def meshed(noise_percent=0.02, setting=0.5):
    return _meshed(noise_percent, setting)


@cache
def _meshed(noise_percent, setting):
    sim = stream("MESHED", meters=Meters(noise_percent=noise_percent))
    return assessed(sim, Plan(trials=45, is_full=False), settings=Settings(false_alarms_a_year=setting))


def test_real_outages_go_unseen_on_the_lines_called_blind_and_on_no_line_called_clear():
    def is_found(line):
        """In the night, by the full power flow."""
        return bool(only(watch(stream("MESHED", happening("mesh", 4, 40, line)), with_lines=True), "outage"))

    rehearsal = meshed().rehearsal
    clear = [stretch.lines[0] for stretch in rehearsal.stretches if stretch.found > 0.9]
    assert rehearsal.blind_lines and not any(map(is_found, rehearsal.blind_lines))
    assert len(clear) > 20 and all(map(is_found, clear[:3]))
    assert all(stretch.trials for stretch in rehearsal.stretches)


def test_noisy_meters_find_less():
    assert meshed(0.1).rehearsal.loops_found < meshed().rehearsal.loops_found - 0.15


def test_the_curve_foretells_what_another_setting_finds():
    usual, strict = (
        {x.false_alarms_a_year: x.loops_found for x in meshed(0.1, setting).false_alarms.curve}
        for setting in (0.5, 0.05)
    )
    assert list(usual.values()) == sorted(usual.values())
    assert usual[0.5] == pytest.approx(meshed(0.1).rehearsal.loops_found)
    assert usual[0.05] < usual[0.5] and strict[0.05] < strict[0.5]
    assert usual == pytest.approx(strict, abs=0.06)


def test_a_quiet_history_proves_three_alarms_in_its_length_and_no_fewer():
    figures = meshed().false_alarms
    assert (figures.alarms, figures.watched_days) == (0, pytest.approx(2.5, abs=0.1))
    assert figures.a_year.high * figures.watched_days / 365.25 == pytest.approx(2.996, abs=0.001)


def test_a_range_is_wilsons_and_unequal_weights_widen_it():
    hits = np.arange(20) < 15
    equal, unequal = share(hits, np.ones(20)), share(hits, np.resize([1.0, 1, 1, 1, 9], 20))
    assert (equal.low, equal.value, equal.high) == pytest.approx((0.568, 0.75, 0.873), abs=0.001)
    assert unequal.low < equal.low < unequal.value == 0.75


def test_an_outage_in_the_history_is_not_taken_for_a_rehearsed_one():
    healthy = stream("RADIAL")
    tie = replace(healthy.lines[0], name="idle", r_ohm=1e6)
    volts = healthy.volts.copy()
    volts[LEARN_STEPS + 90 : LEARN_STEPS + 120, -4:] = 0
    told = assessed(healthy, Plan(trials=20, is_full=False), frames_of(healthy, volts), grid=(*healthy.lines, tie))
    assert [alarm.kind for alarm in told.alarms] == ["dead"]
    assert next(each for each in told.rehearsal.stretches if "idle" in each.lines).found < 0.1


def test_a_list_without_a_loop_has_no_figure_for_loops_but_has_the_other_kinds():
    told = assessed(stream("SPURS"), Plan(trials=100))
    assert told.rehearsal.loops_found is None and "no loop" in told.notes[0]
    assert list(told.rehearsal.kinds) == ["dead", "island", "broken_neutral", "blackout", "open_phase", "short_circuit"]
    assert all(each.found.value > 0.5 and each.placed.value > 0.5 for each in told.rehearsal.kinds.values())


@pytest.mark.parametrize("name", ["MESHED", "STREET", "THREE_PHASE"])
def test_without_a_list_the_range_is_wider_and_says_so(name):
    told = assessed(stream(name), grid=())
    found = told.rehearsal.kinds["mesh"].found
    plain = share(np.arange(10) < round(10 * found.value), np.ones(10))
    assert (told.rehearsal.basis, told.rehearsal.stretches) == ("learned network", ())
    assert "sketch" in " ".join(told.notes) and found.low <= found.value <= found.high
    assert found.high - found.low > (plain.high - plain.low)


def test_a_history_that_ends_with_learning_is_split():
    sim = stream("MESHED")
    told = assessed(sim, frames=frames_of(sim)[:LEARN_STEPS])
    assert told.armed_s == sim.times_s[LEARN_STEPS * 2 // 3] and "too little to watch" in told.notes[0]


@pytest.mark.parametrize(("frames", "cause"), [(50, "too few"), (100, "no 10 h in a row")])
def test_too_short_a_history_is_refused(frames, cause):
    with pytest.raises(InputError, match=cause):
        assessed(stream("MESHED"), frames=frames_of(stream("MESHED"))[:frames])
