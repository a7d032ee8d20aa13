"""The outages that are laid over readings, against those of the simulator's full power flow."""

from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest
from support.streams import LEARN_STEPS, happening, stream

from edge_agent._assessment.assessment import SIZE_ERRORS
from edge_agent._detection.normal.baseline import learn
from edge_agent._detection.register import Register
from edge_agent._detection.rehearsal import faults
from edge_agent._detection.rehearsal.layout import Layout
from edge_agent._detection.rehearsal.loads import Loads, conductors_to
from edge_agent._detection.rehearsal.loops import Loops
from edge_agent._detection.rehearsal.readings import Readings
from edge_agent._detection.rehearsal.stage import Stage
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
    down, up = SIZE_ERRORS["line list and power" if with_power else "line list"]  # that the ranges allow for
    assert 1 / up < np.median(sizes) < down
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


def staged(sim, lines):
    frames = list(sim.frames())[:LEARN_STEPS]
    return Stage(frames, *np.ones((2, len(frames)), bool), lines, (), np.random.default_rng(0))


def test_a_sketch_lays_no_loop_through_service_transformers():
    """Through them, more than half of its outages would be plain, where hardly a real one is."""
    sim = stream("OVERHEAD", days=19, random=Random(outages=10, kinds=("mesh",)))
    stage = staged(sim, ())
    energies, order = stage.layout.wiring.baseline.covariance.energies, list(map(sim.meters.index, stage.layout.meters))
    real = [energies(each.shift_pu[1:, order]).mean() for each in sim.outages]
    laid = [energies(np.log(each.factors())).mean() for each in stage.loop_outages(repeat(slice(60, 76)), 100)]
    assert 1 / 3 < np.sqrt(np.median(laid) / np.median(real)) < 3


def test_a_neutral_is_modelled_only_if_the_voltages_show_one():
    sim = outages_on("STREET")
    layout, loads, *_ = modelled(sim)
    meters = np.arange(len(layout.meters))
    drops = conductors_to(layout, loads.buses, loads.phases, meters).mains[meters]

    def on_three_wires(readings):
        noise = np.random.default_rng(0).normal(0, 2e-4, readings.levels.shape)
        return replace(readings, levels=noise - 0.02 * np.nan_to_num(readings.powers_kw) @ drops, powers_kw=None)

    assert (loads.neutral, modelled(sim, on_three_wires)[1].neutral) == (1, 0)


def real_one(kind, **more):
    """A stage, and on it an outage by the full power flow, with each meter's voltage over its healthy one."""
    sim = stream("SPURS", happening(kind, 40, 16, **more), days=8)
    stage = staged(sim, sim.lines)
    real = 1 + sim.outages[0].shift_pu[1:, list(map(sim.meters.index, stage.layout.meters))].mean(axis=0)
    return stage, sim.outages[0], real


def test_an_open_phase_leaves_one_phase_whole_and_shares_its_voltage_between_the_others():
    stage, _, real = real_one("open_phase")
    (laid,) = (x.factors().mean(axis=0) for x in stage.faults(repeat(slice(40, 56)), 1) if x.kind == "open_phase")
    for factors in (real, laid):
        low, middle, whole = np.sort(np.bincount(stage.layout.phases, factors) / np.bincount(stage.layout.phases))
        assert (low + middle, whole) == pytest.approx((1, 1), abs=0.05)


def test_a_short_circuit_sags_its_phase_and_lifts_the_others_as_a_real_one_does():
    stage, outage, real = real_one("short_circuit", fault_ohm=0.02)
    line, rng = stage.layout.network.places(outage.branches[0].line)[0], np.random.default_rng(0)
    tries = (faults._short_circuit(stage.layout, line, stage.loads.neutral, slice(0, 1), rng) for _ in range(60))
    laid = min((each.factors()[0] for each in tries), key=lambda each: np.abs(each - real).max())
    assert real.min() < 0.6 and real.max() > 1.05
    assert np.abs(laid - real).mean() < 0.2 * np.abs(1 - real).mean()
