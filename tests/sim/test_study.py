import csv
import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from edge_agent import Candidate, Detector, Frame
from edge_agent._cli.main import main
from edge_agent._sim.scenario import Happening, Scenario
from edge_agent._sim.simulation import network_of
from edge_agent._sim.study import alphas, delays, sensitivity
from edge_agent._sim.study.bench import Bench
from edge_agent._sim.study.figures import figures, mean, rate, share
from edge_agent._sim.study.methods import Method, Outcome, Trial, located, try_method


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def bench():
    scenario = Scenario(feeder="mv_urban", loops=3, days=12, learn_days=7)
    return Bench(scenario, network_of(scenario))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delays, "CONFIGURATIONS", [c for c in delays.CONFIGURATIONS if "MV urban" in c.name][::2])
        patch.setattr(alphas, "ALPHAS", (1e-2, 1e-5, 1e-20))
        patch.setattr(sensitivity, "NOISE_PERCENT", (0.5,))
        patch.setattr(sensitivity, "INTERVALS_S", (60,))
        patch.setattr(sensitivity, "COVERAGE", (0.3,))
        parts = [f"--part={name}" for name in ("delays", "alpha", "double", "sensitivity", "feeder")]
        assert main(["study", f"--out={folder}", "--quick", "--runs=3", "--serial", "--feeder=eight_bus", *parts]) == 0
    return folder


def test_intervals_have_their_textbook_values():
    assert share([1] * 8 + [0] * 2) == pytest.approx((0.8, 0.4902, 0.9433), abs=1e-4)
    assert mean([2, 4, 6, 8]) == pytest.approx((5, 0.8915, 9.1085), abs=1e-4)
    assert rate(0, 2) == pytest.approx((0, 0, 3.689 / 2), abs=1e-3)
    assert rate(5, 1) == pytest.approx((5, 1.623, 11.668), abs=1e-3)


def test_misses_lower_the_share_and_stay_out_of_the_delay():
    outcomes = [
        Outcome((), True, 1, 1.0),
        Outcome((), True, 3, 0.0),
        Outcome((), False, 20, 1.0),
        Outcome((), False, None),
    ]
    row = figures(Trial(outcomes, false_alarms=3, healthy_steps=4383, interval_s=3600))
    names = ("detected", "detected_visible", "delay", "delay_visible", "located", "false_per_year")
    assert [row[name] for name in names] == [0.75, 1, 8, 2, 0.5, 6]
    assert math.isnan(figures(Trial(outcomes[3:], 0, 1, 1))["delay"])


def test_only_the_likeliest_candidate_locates(bench):
    truth = bench.run(Happening(kind="mesh", at_step=0, lines=("L3",)), 700).truth
    right, wrong = (
        Candidate(between=("b3", "b2"), line="L3", probability=0.4),
        Candidate(between=("b3", "b4"), probability=0.6),
    )
    assert [located([right], truth, by_line) for by_line in (False, True)] == [1, 1]
    assert located([right, wrong], truth, by_line=False) == 0
    assert located([replace(right, line="L4")], truth, by_line=True) == 0


def test_a_copied_detector_gives_the_delay_of_one_that_saw_the_whole_stream(bench):
    runs = bench.runs([Happening(kind="mesh", at_step=0)] * 4)
    outcomes = try_method(Method(), bench, runs).outcomes
    assert any(outcome.delay_steps is not None for outcome in outcomes)
    for run, outcome in zip(runs, outcomes, strict=True):
        volts = np.vstack([bench.healthy.volts[: run.first], *bench.during(run)])[: run.first + 100]
        detector = Detector(learn_until_s=bench.times_s[bench.scenario.learn_steps])
        events = (detector.step(Frame(bench.times_s[i], bench.meters, row)) for i, row in enumerate(volts))
        alarms = (i - run.first for i, step in enumerate(events) if any(e.event == "outage" for e in step))
        assert next(alarms, None) == outcome.delay_steps


def test_the_papers_false_alarms_are_counted(bench):
    loose, strict = (try_method(Method(paper=True, alpha=alpha), bench, []) for alpha in (0.9, 1e-20))
    assert loose.false_alarms > strict.false_alarms
    assert loose.healthy_steps == 5 * 96


def test_every_delay_has_its_company(study):
    for name in ("delays", "headline", "alpha", "noise", "interval", "coverage", "short_circuits", "lines_studied"):
        rows = read(study / f"{name}.csv")
        assert {"default", "paper"} <= {row["method"] for row in rows}
        for row in rows:
            assert int(row["runs"]) > 0
            assert float(row["detected_low"]) <= float(row["detected"]) <= float(row["detected_high"])
            assert float(row["false_per_year"]) < float(row["false_per_year_high"])
            assert (row["delay"] == "") == (row["detected"] == "0")


def test_the_plots_are_drawn(study):
    for name in ("delays", "alpha", "posterior", "correlations", "sensitivity", "lines_studied"):
        assert np.asarray(Image.open(study / f"{name}.png").convert("L")).std() > 10


def test_short_circuits_are_found_within_three_readings_with_their_phases(study):
    rows = [row for row in read(study / "short_circuits.csv") if row["method"] == "default"]
    assert [row["value"] for row in rows] == ["LG", "LL", "LLG", "LLL", "LLLG"]
    assert {(row["detected"], row["phases_right"]) for row in rows} == {("1", "1")}
    assert max(float(row["delay"]) for row in rows) <= 2  # a flat sag may be a mean that holds an interruption


def test_on_gaussian_samples_a_smaller_alpha_takes_longer_and_nears_the_bound(study):
    rows = [row for row in read(study / "alpha_gaussian.csv") if row["method"] == "paper, f known"]
    delay = [float(row["delay"]) for row in rows]
    assert delay == sorted(delay)
    first, last = (delay[i] / -math.log(float(rows[i]["alpha"])) / float(rows[i]["bound"]) for i in (0, -1))
    assert 0.7 < last < min(2, first)


def test_the_cut_pairs_lose_their_conditional_correlation(study):
    cut = [row for row in read(study / "correlations.csv") if (row["cut"], row["conditions"]) == ("True", "ideal")]
    assert len(cut) == 2
    assert all(float(row["before"]) > 0.5 > 0.2 > float(row["after, f known"]) for row in cut)


def test_a_users_feeder_gives_the_same_figures_on_workers_as_serially(tmp_path):
    scenario = tmp_path / "mine.toml"
    scenario.write_text('feeder = "eight_bus_loops"\ndays = 8\nlearn_days = 5\n')
    for name, options in (("serial", ["--serial"]), ("workers", ["--workers", "2"])):
        parts = ["--part", "feeder", "--part", "double"]
        assert (
            main(["study", "--out", str(tmp_path / name), "--quick", "--feeder", str(scenario), *parts, *options]) == 0
        )
    rows = read(tmp_path / "serial" / "lines_studied.csv")
    assert rows == read(tmp_path / "workers" / "lines_studied.csv")
    kinds = {row["line"]: row["outage"] for row in rows}
    assert (len(kinds), kinds["L1-2"], kinds["L3-4"]) == (9, "dead", "mesh")
