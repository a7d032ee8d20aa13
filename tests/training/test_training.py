"""The training runs from end to end, and what it writes is what the detector reads."""

import join
import numpy as np
import pytest
import refine
import simulated
import train
from causes import drawn_causes, sunny_causes

from edge_agent._detection import classifiers


def test_a_short_training_learns_and_writes_weights_of_the_shipped_shapes(tmp_path, capsys, monkeypatch):
    for source in (simulated.town_causes, simulated.overhead_causes):  # as the large ones, for minutes more
        monkeypatch.delitem(train.RECIPES["causes"].feeders, source)
    train.main(["--share", "0.002", "--epochs", "40", "--examples", str(tmp_path), "--out", str(tmp_path / "new.npz")])
    assert capsys.readouterr().out.count("unseen feeders") == len(train.RECIPES)
    with np.load(tmp_path / "new.npz") as arrays:
        written = dict(arrays)
    shipped = {f"{net}.{name}": value for net in train.RECIPES for name, value in classifiers.weights(net).items()}
    join.main([*[str(tmp_path / "new.npz")] * 2, "--out", str(tmp_path / "twice.npz")])
    with np.load(tmp_path / "twice.npz") as twice:
        assert {name: twice[name].shape for name in twice} == {name: value.shape for name, value in shipped.items()}
    assert not any(np.array_equal(written[f"{net}.first"], shipped[f"{net}.first"]) for net in train.RECIPES)
    features, labels = map(np.array, zip(*drawn_causes(1), strict=True))
    causes = {name.removeprefix("causes."): value for name, value in written.items() if name.startswith("causes.")}
    asked = np.isfinite(labels[:, 0])
    assert np.mean((classifiers.answers(causes, features[asked])[:, 0] > 0) == labels[asked, 0]) > 0.85


def test_joined_fits_answer_with_their_mean_though_each_scaled_its_inputs_otherwise():
    rng, first = np.random.default_rng(0), classifiers.weights("causes")
    scale = first["scale"] * rng.uniform(0.8, 1.25, len(first["scale"]))
    second = first | {"centre": first["centre"] + 0.2 * scale, "scale": scale}
    features = first["centre"] + first["scale"] * rng.uniform(-2, 2, (20, len(scale)))
    each = [classifiers.answers(fit, features) for fit in (first, second)]
    assert not np.allclose(*each, atol=0.1)
    assert np.allclose(classifiers.answers(join.averaged([first, second]), features), np.mean(each, axis=0))


def test_refining_learns_a_new_family_and_keeps_the_answers_on_the_others():
    shipped, others = classifiers.weights("causes"), drawn_causes(1)
    new = [(features, np.float32([0, np.nan, 1])) for features, labels in sunny_causes(1) if labels[0] == 1]
    refined = refine.refined(new, others, epochs=40)

    def moves(examples):
        features = np.array([features for features, _ in examples], float)
        return (classifiers.answers(refined, features) - classifiers.answers(shipped, features))[:, 0]

    assert moves(new).mean() < -4
    assert np.abs(moves(others)).mean() < 1
    assert refined.keys() == shipped.keys()
    lowered = shipped | {"last_bias": shipped["last_bias"] - [0.5, 0]}
    assert refine.recentred(lowered, others)["last_bias"] == pytest.approx(shipped["last_bias"])


@pytest.mark.parametrize("classifier", train.RECIPES)
def test_the_features_are_still_those_that_the_weights_were_trained_on(classifier):
    """If this fails, a feature's code has changed: train again."""
    weights, (names, values) = classifiers.weights(classifier), train.RECIPES[classifier].example()
    assert names == tuple(weights["features"])
    apart = np.abs(values - weights["example"]) / weights["scale"]
    assert [name for name, sigmas in zip(names, apart, strict=True) if sigmas > 0.05] == []


def test_other_features_are_refused_by_name():
    features = dict.fromkeys(classifiers.weights("causes")["features"].tolist(), 0.0)
    features["course.newest"] = features.pop("course.last")
    with pytest.raises(RuntimeError, match=r"course\.last, course\.newest"):
        classifiers.inputs("causes", features)
