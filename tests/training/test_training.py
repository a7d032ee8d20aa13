"""The training runs from end to end, and what it writes is what the detector reads."""

import numpy as np
import train
from looks import drawn_looks

from edge_agent._detection import networks


def test_a_short_training_learns_and_writes_weights_of_the_shipped_shapes(tmp_path, capsys):
    train.main(["--share", "0.002", "--epochs", "40", "--examples", str(tmp_path), "--out", str(tmp_path / "new.npz")])
    assert capsys.readouterr().out.count("unseen feeders") == len(train.RECIPES)
    with np.load(tmp_path / "new.npz") as arrays:
        written = {name: arrays[name].astype(float) for name in arrays.files}
    shipped = {f"{net}.{name}": value for net in train.RECIPES for name, value in networks.weights(net).items()}
    assert {name: value.shape for name, value in written.items()} == {
        name: value.shape for name, value in shipped.items()
    }
    assert not any(np.array_equal(written[f"{net}.first"], shipped[f"{net}.first"]) for net in train.RECIPES)
    features, labels = map(np.array, zip(*drawn_looks(1), strict=True))
    causes = {name.removeprefix("causes."): value for name, value in written.items() if name.startswith("causes.")}
    assert np.mean((networks.answers(causes, features)[:, 0] > 0) == labels[:, 0]) > 0.85
