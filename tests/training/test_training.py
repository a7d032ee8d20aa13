"""The training runs from end to end, and what it writes is what the detector reads."""

import numpy as np
import train
from examples import make_examples, make_one_phase_examples, make_tidy_examples

from edge_agent._detection import networks


def test_a_short_training_learns_and_writes_weights_of_the_shipped_shapes(tmp_path, capsys):
    feeders = [make_examples(seed) for seed in (2, 3, 6)]
    train.fit_all(
        feeders,
        [make_one_phase_examples(1), make_tidy_examples(0), make_one_phase_examples(2)],
        epochs=30,
        out=tmp_path / "weights.npz",
    )
    assert "unseen feeders" in capsys.readouterr().out
    with np.load(tmp_path / "weights.npz") as arrays:
        written = {name: arrays[name].astype(float) for name in arrays.files}
    shipped = {
        f"{net}.{name}": value
        for net in ("causes", "pairs", "one_phase_pairs")
        for name, value in networks.weights(net).items()
    }
    assert {name: value.shape for name, value in written.items()} == {
        name: value.shape for name, value in shipped.items()
    }
    features, labels = map(np.array, zip(*feeders[1].causes, strict=True))
    causes = {name.removeprefix("causes."): value for name, value in written.items()}
    assert np.mean((networks.answers(causes, features)[:, 0] > 0) == labels[:, 0]) > 0.85
