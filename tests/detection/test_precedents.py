"""A change that has come and gone before is held to be a load, until it has lasted as no load does."""

from dataclasses import replace

import numpy as np
import pytest
from support.streams import frames_of, happening, only, play, step_of, stream

from edge_agent import Detector

BRIEF, LASTING = happening("mesh", 40, 8, "L11"), happening("mesh", 136, 80, "L11")
DOUBTFUL, BARELY, SURE = 1.0, 6.0, 20.0


def delay(first, first_score, *, interlude=lambda detector, frames: (detector, frames)):
    """In frames, of the lasting outage. Each change gets one score throughout, so that only its precedent differs."""
    sim = stream("MESHED", *first, LASTING)
    frames, between = frames_of(sim), sim.scenario.learn_steps + 80
    detector = Detector(learn_until_s=sim.learn_until_s)
    detector._classifier = lambda *_: (first_score, -9.0)
    play(detector, frames[:between])
    detector, frames = interlude(detector, frames[between:])
    detector._classifier = lambda *_: (BARELY, -9.0)
    detector._arm(detector._watch.learned)
    outage = only(play(detector, frames), "outage")[0]
    assert step_of(sim, outage.onset_s) == LASTING.at_step
    return step_of(sim, outage.time_s) - LASTING.at_step


def test_a_change_with_a_precedent_is_told_once_it_has_lasted_for_hours():
    assert delay([], DOUBTFUL) + 4 < delay([BRIEF], DOUBTFUL) < 48


def test_a_sure_outage_is_no_precedent():
    assert delay([BRIEF], SURE) == delay([], SURE)


def test_a_change_elsewhere_is_no_precedent():
    assert delay([replace(BRIEF, lines=("L40",))], DOUBTFUL) == delay([], DOUBTFUL)


def restarted(detector, frames):
    return Detector.from_bytes(detector.to_bytes()), frames


def joined(detector, frames):
    meters = ("a newcomer", *frames[0].meters)
    return detector, [replace(each, meters=meters, volts=np.append(each.volts[0], each.volts)) for each in frames]


@pytest.mark.parametrize("interlude", [restarted, joined])
def test_precedents_outlive_a_restart_and_a_new_meter(interlude):
    assert delay([BRIEF], DOUBTFUL, interlude=interlude) == delay([BRIEF], DOUBTFUL)
