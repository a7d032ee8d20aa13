import json

import numpy as np
import pytest

from edge_agent import InputError
from edge_agent._readings.framing.frames import Assembler

T0 = 1_730_073_600.0  # a midnight
YEAR_S = 365 * 86400
METERS = tuple(f"m{i}" for i in range(10))


def value(step, meter):
    return 200.0 + step % 50 + METERS.index(meter) / 16


def feed(steps, meters=METERS, interval_s=900, offset_s=lambda step, meter: 0):
    readings = [(T0 + k * interval_s + offset_s(k, m), m, value(k, m)) for k in steps for m in meters]
    return sorted(readings, key=lambda reading: reading[0])


def play(assembler, readings):
    return [frame for reading in readings for frame in assembler.add(*reading)]


def assemble(readings, **options):
    assembler = Assembler(**options)
    return play(assembler, readings) + assembler.finish()


def table(frames):
    return [(f.time_s, {m: v for m, v in zip(f.meters, f.volts.tolist(), strict=True) if v == v}) for f in frames]


def clean(steps, meters=METERS, interval_s=900, label_s=0):
    return [(T0 + k * interval_s + label_s, {m: value(k, m) for m in meters}) for k in steps]


@pytest.fixture
def running():
    """An assembler that has closed frames 0 to 19."""
    assembler = Assembler()
    assert len(play(assembler, feed(range(20)))) == 20
    return assembler


@pytest.mark.parametrize("interval_s", [1, 4, 10, 45, 60, 300, 900, 1800, 3600])
def test_the_interval_is_inferred(interval_s):
    assert table(assemble(feed(range(30), interval_s=interval_s))) == clean(range(30), interval_s=interval_s)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("interval_s", "early_s", "late_s", "loss"), [(900, 20, 20, 0.4), (60, 15, 15, 0.1), (3600, 0, 3420, 0.17)]
)
def test_jitter_and_loss_leave_each_reading_in_its_interval(seed, interval_s, early_s, late_s, loss):
    rng = np.random.default_rng(seed)
    sent = [(k, m) for k in range(40) for m in METERS if rng.random() > loss]
    frames = assemble(sorted((T0 + k * interval_s + rng.uniform(-early_s, late_s), m, value(k, m)) for k, m in sent))
    got = {(time_s, m, v) for time_s, volts in table(frames) for m, v in volts.items()}
    assert got == {(T0 + k * interval_s, m, value(k, m)) for k, m in sent}


@pytest.mark.parametrize(("offset_s", "jitter_s", "label_s"), [(-20, 0, 0), (420, 0, 420), (420, 15, 420)])
def test_frames_follow_a_common_offset(offset_s, jitter_s, label_s):
    readings = feed(range(30), offset_s=lambda k, m: offset_s + jitter_s * (METERS.index(m) % 3 - 1))
    assert table(assemble(readings)) == clean(range(30), label_s=label_s)


def test_a_complete_frame_closes_with_its_last_reading(running):
    *most, last = feed([20])
    assert play(running, most) == []
    assert table(running.add(*last)) == clean([20])
    assert running.due_in_s is None


def test_a_straggler_is_waited_for_but_not_for_ever(running):
    straggler, *others = feed([20])
    assert play(running, others + feed([21])) == []
    assert table(running.add(*straggler)) == clean([20, 21])
    assert play(running, feed([22], METERS[1:]) + feed([23])) == []
    assert table(play(running, feed([24]))) == clean([22], METERS[1:]) + clean([23, 24])
    assert play(running, feed([22], METERS[:1])) == []
    assert running.counts["late"] == 1


def test_flush_closes_the_frame_when_the_feed_stops(running):
    play(running, feed([20], METERS[1:]))
    assert running.due_in_s == 0
    assert table(running.flush()) == clean([20], METERS[1:])
    assert running.flush() == []


def test_flush_does_not_guess_the_interval_but_uses_a_given_one():
    unknown, given = Assembler(), Assembler(900)
    assert play(unknown, feed([0])) == play(given, feed([0])) == []
    assert unknown.flush() == []
    assert table(given.flush()) == clean([0])


@pytest.mark.parametrize("seed", range(5))
def test_order_repeats_and_batching_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    silent = {"m9": range(20, 100), "m4": range(30), "m2": range(110, 120)}
    sent = [r for r in feed(range(130)) if (r[0] - T0) / 900 not in silent.get(r[1], ())]
    expected = table(assemble(sent))
    doubled = sent + [sent[i] for i in rng.choice(len(sent), 50)]
    assembler = Assembler()
    frames = play(assembler, sorted(doubled, key=lambda r: r[0] + rng.uniform(0, 890))) + assembler.finish()
    assert table(frames) == expected
    assert sum(assembler.counts.values()) == len(doubled)
    assert assembler.counts["accepted"] == sum(len(volts) for _, volts in expected)
    batched, frames = Assembler(), []
    for time_s in sorted({r[0] for r in sent}):
        _, meters, volts = zip(*(r for r in sent if r[0] == time_s), strict=True)
        frames += batched.add_batch(time_s, meters, volts)
    assert table(frames + batched.finish()) == expected


@pytest.mark.parametrize("flush", [False, True])
@pytest.mark.parametrize("since", [0, 25])
@pytest.mark.parametrize("error_s", [5 * YEAR_S, 86400, 7200, 1800, -1800, -30 * YEAR_S])
def test_one_wrong_clock_does_the_others_no_harm(error_s, since, flush):
    assembler, frames = Assembler(), []
    for k in range(120):
        wrong = [(T0 + 900 * k + (error_s if k >= since else 0), f"bad.{phase}", 230.0) for phase in "abc"]
        frames += play(assembler, wrong + feed([k]))
        frames += assembler.flush() if flush else []
    others = [(t, {m: v for m, v in volts.items() if m in METERS}) for t, volts in table(frames)]
    assert [row for row in others if row[1]][:116] == clean(range(116))
    if error_s >= 86400:
        assert table(assembler.finish()) == []
        assert assembler.counts["ahead"] == 3 * (120 - since)


def test_a_wrong_clock_cannot_take_over_while_the_feed_is_down(running):
    for k in range(20, 200):
        assert running.add(T0 + 900 * k + YEAR_S, "m0", 230.0) + running.flush() == []
    assert table(play(running, feed(range(200, 205)))) == clean(range(200, 205))


@pytest.mark.parametrize("gap", [3, 40, 100_000])
@pytest.mark.parametrize("meters", [METERS, METERS[:4]])
def test_a_gap_in_the_feed_is_followed_even_if_few_meters_return(running, gap, meters):
    steps = range(20 + gap, 40 + gap)
    assert table(play(running, feed(steps, meters)))[:18] == clean(steps, meters)[:18]


def test_frames_go_on_when_most_meters_fall_silent(running):
    assert table(play(running, feed(range(20, 30), METERS[:2]))) == clean(range(20, 28), METERS[:2])


def test_a_long_silent_meter_is_no_longer_waited_for_and_at_last_dropped(running):
    play(running, feed(range(20, 90), METERS[1:]))
    assert table(play(running, feed([90], METERS[1:]))) == clean([90], METERS[1:])
    assert play(running, feed(range(91, 3000), METERS[1:]))[-1].meters == METERS[1:]


def test_fast_meters_are_averaged():
    readings = [(T0 + 60 * i, m, 200.0 + i) for i in range(60) for m in METERS]
    assembler = Assembler(900)
    frames = play(assembler, readings[:-20] + readings[-90:-50] + readings[-20:])
    assert table(frames) == [(T0 + 900 * k, dict.fromkeys(METERS, 207.0 + 15 * k)) for k in range(4)]
    assert assembler.counts["repeated"] == 40


def test_a_fast_meter_that_speaks_first_does_not_fix_the_interval():
    fast = [(T0 - 600 + 10 * i, "fast", 230.0) for i in range(4000)]
    assembler = Assembler()
    frames = play(assembler, sorted(fast + feed(range(44))))
    assert assembler.interval_s == 900
    assert np.all(np.diff([frame.time_s for frame in frames]) > 0)
    assert table(frames)[-10:] == [(t, volts | {"fast": 230.0}) for t, volts in clean(range(34, 44))]


@pytest.mark.parametrize("after_s", [0, 1, 200])
def test_a_last_gasp_survives_averaging(running, after_s):
    gasp = (T0 + 900 * 20 + after_s, "m0", 0.0)
    first, *others = feed([20])
    assert table(play(running, [first, gasp, *others]))[0][1]["m0"] == 0


@pytest.mark.parametrize("after_s", [0, 200])
def test_a_last_gasp_that_misses_its_frame_goes_into_the_next_once(running, after_s):
    gasp = (T0 + 900 * 19 + after_s, "m0", 0.0)
    assert table(play(running, [gasp, gasp, *feed([20], METERS[1:])]))[0][1]["m0"] == 0
    assert table(play(running, [gasp, *feed([21]), gasp, *feed([22])])) == clean([21, 22])


def test_last_gasps_and_then_silence_make_a_frame(running):
    play(running, [(T0 + 900 * 19 + 300, m, 0.0) for m in METERS[:3]])
    assert running.due_in_s == 600
    assert table(running.flush()) == [(T0 + 900 * 20, dict.fromkeys(METERS[:3], 0.0))]


@pytest.mark.parametrize("steps", [2, 20])
def test_unusable_readings_are_counted(steps):
    assembler = Assembler(max_meters=10)
    frames = play(assembler, feed(range(steps)))
    now_s = T0 + 900 * steps
    frames += play(assembler, [(now_s, "m0", v) for v in (6553.5, -1.0, np.nan, np.inf, 1e300)])
    frames += play(assembler, [(t, "m0", 230.0) for t in (np.nan, np.inf, -5.0, 1e18)] + [(now_s, "m10", 230.0)])
    assert table(frames + assembler.finish()) == clean(range(steps))
    assert {reason: n for reason, n in assembler.counts.items() if n} == {
        "accepted": 10 * steps,
        "no_value": 5,
        "bad_time": 4,
        "too_many_meters": 1,
    }


def test_meters_that_are_long_gone_make_room_for_new_ones():
    assembler = Assembler(max_meters=9)
    play(assembler, feed(range(20), METERS[:9]) + feed(range(20, 3000), METERS[1:9]))
    assert table(play(assembler, feed(range(3000, 3003), METERS[1:])))[1:] == clean([3001, 3002], METERS[1:])


def test_test_traffic_marks_its_frame_and_the_meters_tuple_is_reused(running):
    frames = play(running, [(*r, r[1] == "m3") for r in feed([20])] + feed([21]))
    assert [frame.test for frame in frames] == [True, False]
    assert frames[0].meters is frames[1].meters


@pytest.mark.parametrize("seed", range(6))
def test_a_restored_assembler_goes_on_alike_in_any_disorder(seed):
    rng = np.random.default_rng(seed)
    errors_s = rng.choice([0, 300, -2000, 5000, 40_000, YEAR_S], 600, p=[0.7, 0.1, 0.05, 0.05, 0.05, 0.05])
    readings = [(t + e, m, v * (rng.random() > 0.05)) for (t, m, v), e in zip(feed(range(60)), errors_s, strict=True)]
    steady, restored, times_s = Assembler(900), Assembler(900), []
    for reading in readings:
        restored = Assembler.from_state(json.loads(json.dumps(restored.to_state(), allow_nan=False)))
        flush = rng.random() < 0.02
        frames, again = (a.add(*reading) + (a.flush() if flush else []) for a in (steady, restored))
        assert table(frames) == table(again)
        times_s += [frame.time_s for frame in frames]
    assert steady.to_state() == restored.to_state()
    assert len(times_s) > 50
    assert np.all(np.diff(times_s) > 0)
    assert sum(steady.counts.values()) == len(readings)


@pytest.mark.parametrize("seed", range(24))
def test_readings_in_bulk_do_just_what_they_do_one_by_one(seed):
    rng, readings = np.random.default_rng(seed), []
    for step in range(80):
        time_s = T0 + 900 * step + rng.choice([0, 300, -900, -2000, 2000, 40_000 * (step > 70)], p=[0.8, *[0.04] * 5])
        heard = rng.permutation(METERS)[: 3 if 40 < step < 50 else rng.choice([10, 10, 10, 9, 6])]
        volts = rng.choice([230.5, 231.5, np.nan, 0, 6553.5], len(heard), p=[0.5, 0.44, 0.02, 0.02, 0.02])
        readings += [(time_s, meter, v) for meter, v in zip(heard.tolist(), volts, strict=True)] * rng.choice([1, 1, 2])
    single, bulk = (Assembler(900, wait_s=[None, 0, 2000][seed % 3], max_meters=10 - seed % 2) for _ in range(2))
    for first in range(0, len(readings), 37):
        part, test = readings[first : first + 37], rng.random() < 0.1
        times_s, meters, volts = zip(*part, strict=True)
        wanted = [frame for reading in part for frame in single.add(*reading, test)]
        if first < 74:  # the first bulk would number the meters in another order
            frames = [frame for reading in part for frame in bulk.add(*reading, test)]
        else:
            frames = bulk.add_many(np.array(times_s), meters, None, np.array(volts), test)
        assert (table(frames), [each.test for each in frames]) == (table(wanted), [each.test for each in wanted])
        assert bulk.counts == single.counts
        assert bulk.to_state().get("binning", {}).get("bins") == single.to_state().get("binning", {}).get("bins")
    assert single.counts["accepted"] > 300


def test_damaged_or_newer_state_is_refused(running):
    state = running.to_state()
    with pytest.raises(InputError, match="format 2"):
        Assembler.from_state(state | {"version": 2})
    state["binning"]["index"]["m0"] = 99
    with pytest.raises(InputError, match="damaged"):
        Assembler.from_state(state)
