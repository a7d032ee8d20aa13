"""All that is known of a feeder in health, for one way that it is switched."""

from dataclasses import dataclass, field

from edge_agent._paper.gaussian import Gaussian
from edge_agent._types.frame import Indices

from .baseline import Baseline
from .learner import Learning
from .means import BlockMeans
from .precedents import Precedents
from .scores import Scores


@dataclass
class Normal:
    learning: Learning = field(default_factory=Learning)  # the Learner's
    means: BlockMeans = field(default_factory=BlockMeans)  # the Watch's
    scores: Scores = field(default_factory=Scores)  # the AlarmPolicy's, as are the precedents
    precedents: Precedents = field(default_factory=Precedents)
    baseline: Baseline | None = None  # the rest is the Detector's
    increments: Gaussian | None = None  # for the paper's method
    interval_s: float = 0.0  # when the baseline was learned

    def rearrange(self, order: Indices) -> None:
        self.learning.history.rearrange(order)
        self.means.rearrange(order)
        self.precedents.rearrange(order)
