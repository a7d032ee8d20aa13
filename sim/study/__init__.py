"""Measures detection and location by simulation: the paper's experiments, and the same on a user's feeder."""

RUNS, QUICK_RUNS = 40, 4
# Each part's module has tasks(plan), which may run anywhere, and write(results, folder). The slowest come first.
PARTS = {
    "large": "large",
    "field": "field",
    "alpha": "alphas",
    "delays": "delays",
    "feeder": "own_feeder",
    "sensitivity": "sensitivity",
    "double": "double",
}
