"""The outages that are laid over readings, against those of the simulator's full power flow."""

from dataclasses import replace

import numpy as np
import pytest
from support.streams import LEARN_STEPS, stream

from edge_agent._assessment.assessment import SIZE_ERRORS
from edge_agent._detection.normal.baseline import learn
from edge_agent._detection.register import Register
from edge_agent._detection.rehearsal.layout import Layout
from edge_agent._detection.rehearsal.loads import Loads
from edge_agent._detection.rehearsal.loops import Loops
from edge_agent._detection.rehearsal.readings import Readings
from edge_agent._sim.scenario import Power, Random


def modelled(sim, change=lambda readings: readings, lines=None):
    """The outages' first frames are healthy again."""
    frames = list(sim.frames())
    baseline = learn(Readings.of(frames[:LEARN_STEPS], sim.meters).levels, sim.meters, Register())
    readings, order = Readings.of(frames, baseline.meters), [sim.meters.index(name) for name in baseline.meters]
    firsts = np.searchsorted([frame.time_s for frame in frames], [outage.start_s for outage in sim.outages])
    for first, outage in zip(firsts, sim.outages, strict=True):
        readings.levels[first : first + len(outage.shift_pu)] -= outage.shift_pu[:, order]
    layout = Layout.of(baseline, readings.levels[:LEARN_STEPS], lines or sim.lines, Register())
    return layout, Loads(layout, change(readings), np.arange(LEARN_STEPS)), firsts, order


def outages_on(name):
    return stream(name, days=19, power=Power(), random=Random(outages=10, kinds=("mesh",)))


@pytest.mark.parametrize("with_power", [False, True])
@pytest.mark.parametrize("name", ["STREET", "MESHED"])
def test_a_shift_has_the_shape_and_size_of_a_real_one(name, with_power):
    sim = outages_on(name)
    layout, loads, firsts, order = modelled(sim, lambda x: x if with_power else replace(x, powers_kw=None))
    assert loads.has_powers == with_power
    loops, weigh = Loops(layout, loads, np.random.default_rng(0)), layout.wiring.baseline.covariance.weigh
    stretches = {
        layout.network.lines[line].name: n for n, lines in enumerate(layout.wiring.stretches) for line in lines
    }
    sizes, likenesses = [], []
    for first, outage in zip(firsts, sim.outages, strict=True):
        stretch, real = stretches[outage.branches[0].line], outage.shift_pu[1:, order]
        laid = loops.shift(stretch, loops.gaps(slice(first + 1, first + 1 + len(real)), np.array([stretch]))[:, 0])
        sizes.append(np.sqrt(np.sum(weigh(laid) * laid) / np.sum(weigh(real) * real)))
        likenesses.append(np.sum(weigh(laid) * real) / np.sum(weigh(real) * real) / sizes[-1])
    error = SIZE_ERRORS["line list and power" if with_power else "line list"]  # that the ranges allow for
    assert 1 / error < np.median(sizes) < error
    assert np.median(likenesses) > 0.9


@pytest.mark.parametrize("with_power", [False, True])
def test_neither_the_lists_voltage_nor_the_meters_matters(with_power):
    sim, gaps = outages_on("STREET"), []
    for ohms, volts in ((1, 0), (900, np.log(30))):
        lines = [replace(line, r_ohm=ohms * line.r_ohm, x_ohm=ohms * line.x_ohm) for line in sim.lines]

        def change(readings, volts=volts):
            return replace(
                readings, levels=readings.levels + volts, powers_kw=readings.powers_kw if with_power else None
            )

        layout, loads, *_ = modelled(sim, change, lines)
        gaps.append(Loops(layout, loads, np.random.default_rng(0)).gaps(slice(0, 96), slice(None)))
    assert np.linalg.norm(gaps[0] - gaps[1]) < 0.03 * np.linalg.norm(gaps[0])


@pytest.mark.parametrize("spoil", [np.negative, np.zeros_like, lambda powers: powers[::-1]])
def test_power_that_does_not_fit_the_voltages_is_not_used(spoil):
    loads = modelled(outages_on("STREET"), lambda readings: replace(readings, powers_kw=spoil(readings.powers_kw)))[1]
    assert not loads.has_powers
