import numpy as np
from laid_over import examples_on
from support.streams import stream

from edge_agent._detection import classifiers
from edge_agent._sim.scenario import Power


def test_outages_that_are_laid_over_a_street_look_like_those_that_the_weights_know():
    examples = examples_on(stream("STREET", days=14, power=Power()), np.random.default_rng(1))
    features, labels = map(np.array, zip(*examples, strict=True))
    scores = classifiers.answers(classifiers.weights("causes"), features)[labels[:, 0] == 1, 0]
    assert len(scores) > 15 and np.mean(scores > 0) > 0.7
