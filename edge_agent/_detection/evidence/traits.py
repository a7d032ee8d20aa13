"""What a change looks like, whatever caused it: its size, course and spread."""

import numpy as np

from edge_agent._types.frame import Floats

from .block import fit_block
from .change import Change, Shift, mean_variance
from .names import Features, named

LOUDEST_GROUPS = 6

SIZES = """energy excess swing_energy rise fall median_move rise_share mean_share moved_meters loud_meters
    pull_share skew loudest_noise"""
COURSE = """first last least median just_before shortly_before mean_before most_before least_before
    spread spread_before usual_step largest_step relative_spread"""
BLOCK = """energy rest rest_of_excess meters share inside_move outside_move inside_spread outside_spread
    inside_apart outside_apart inside_unrest outside_unrest"""
PARTS = """energy on_modes on_one_mode on_weak_modes group_1 group_2 next_groups
    own_excess excess_after_1 excess_after_all thin_excess"""
NOVELTY = "most most_on_modes least least_on_modes spread spread_on_modes nearest likest widest"
UNREST = """before before_modes before_along lately lately_modes lately_along onset onset_modes onset_along
    after after_modes after_along halves_agree halves_alike growth modes_before least most_before
    load_before load_after load_now"""
PHASES = "energy_1 energy_2 energy_3 alike_1_2 alike_1_3 alike_2_3"


def excess(energy: float, meters: int) -> float:
    """Over what noise gives, in its standard deviations, on a scale that tames large values."""
    return float(np.arcsinh((energy - meters) / np.sqrt(2 * meters)))


def describe_zone(shift: Shift) -> Features:
    sizes, course = named("zone", SIZES, _sizes(shift)), named("course", COURSE, _course(shift))
    return sizes | course | named("block", BLOCK, _block(shift))


def describe_whole(change: Change, phases: list[int]) -> Features:
    """`phases` are in the order of their change."""
    amplitudes = change.baseline.guarded.loadings @ change.weighted
    return {
        **named("parts", PARTS, _parts(change, amplitudes)),
        **named("novelty", NOVELTY, _novelty(change, amplitudes)),
        **named("unrest", UNREST, _unrest(change)),
        **named("phases", PHASES, _across_phases(change, phases)),
    }


def _parts(change: Change, amplitudes: Floats) -> list[float]:
    """How much lies along the feeder's modes, how much with a few groups of meters, and how much is spread thin."""
    covariance, meters, weight = change.baseline.guarded, len(change.mean), change.weight
    own = weight * (change.mean - amplitudes @ covariance.loadings) * change.weighted
    groups = np.sort(np.bincount(covariance.blocks.groups, own, LOUDEST_GROUPS))[::-1].clip(0)
    along = weight * amplitudes**2
    energies = [weight * change.energy, along.sum(), along.max(), along[len(along) // 2 :].sum(), *groups[:2]]
    return [
        *np.log(2 + np.array([*energies, groups[2:LOUDEST_GROUPS].sum()])),
        *(excess(groups[skipped:].sum(), meters) for skipped in (0, 1, LOUDEST_GROUPS)),
        excess(np.sum(np.minimum(change.own_scores**2 * weight, 4)), meters),
    ]


def _novelty(change: Change, amplitudes: Floats) -> list[float]:
    """How near the history has come to this very change. Loads repeat themselves, and outages do not."""
    baseline, size = change.baseline, amplitudes @ amplitudes + 1e-6
    earlier = baseline.block_amplitudes
    sizes, along = np.sum(earlier**2, axis=1), earlier @ amplitudes
    shares = np.array(
        [baseline.block_means @ change.weighted.astype(np.float32) / (change.energy + 1e-6), along / size]
    )
    return [
        *np.log(0.01 + np.abs([*shares.max(axis=1), *shares.min(axis=1), *shares.std(axis=1)])),
        np.log(0.02 + np.min(sizes - 2 * along + size).clip(0) / size),
        np.max(along / np.sqrt(sizes * size + 1e-12)),
        np.log(0.1 + sizes.max()),
    ]


def _unrest(change: Change) -> list[float]:
    """Whether it came at one stroke and kept its shape, and how busy and how loaded the feeder was around then."""
    baseline, (x, scores), frames = change.baseline, change.rows, change.frames
    if len(x) < frames + 2:
        x, scores = (np.vstack([np.zeros((2, x.shape[1])), each]) for each in (x, scores))
    amplitudes, course = x @ baseline.guarded.mode_readers.T, x @ change.weighted / np.sqrt(change.energy + 1e-6)
    # A step's energy in two parts, since the scores are too coarse to be summed along the modes.
    turns, pulls = np.diff(amplitudes, axis=0), (scores[1:] - scores[:-1]).astype(float)
    along_modes, rest = np.sum(turns**2, axis=1), np.einsum("ij,ij->i", x[1:], pulls)
    rest -= np.einsum("ij,ij->i", x[:-1], pulls) + np.sum(turns * (pulls @ baseline.guarded.loadings.T), axis=1)
    steps = np.column_stack([(along_modes + rest).clip(0) / x.shape[1], along_modes, np.diff(course) ** 2])
    before, onset, after = steps[:-frames], steps[-frames:][:2].max(axis=0), steps[-frames:][min(2, frames - 1) :]
    early, late = slice(-frames, len(x) - frames // 2), slice(len(x) - max(frames // 2, 1), None)
    halves = np.array([x[part].mean(axis=0) for part in (early, late)]) - change.offset
    gram = halves @ baseline.guarded.weigh(halves).T
    loading = x @ baseline.loading_reader
    return [
        *np.log(0.05 + np.concatenate([before.mean(axis=0), before[-6:].mean(axis=0), onset, after.mean(axis=0)])),
        np.arcsinh(gram[0, 1] / 4),
        gram[0, 1] / np.sqrt(gram[0, 0] * gram[1, 1] + 1e-12),
        np.log((gram[1, 1] + 1) / (gram[0, 0] + 1)),
        np.log(0.3 + np.sum(amplitudes[-frames - 2 : -frames] ** 2)),
        np.arcsinh(course[-frames:].min() / 2),
        np.arcsinh(course[:-frames].max() / 2),
        *np.arcsinh([loading[-frames - 2 : -frames].mean(), loading[-frames:].mean(), loading[-1]]),
    ]


def _across_phases(change: Change, phases: list[int]) -> list[float]:
    """A load lifts the other phases through the neutral, as it always has. An open line does not."""
    parts = change.mean * (change.baseline.phases == np.array(phases)[:, None])
    gram = np.zeros((3, 3))
    gram[: len(parts), : len(parts)] = change.baseline.guarded.weigh(parts) @ parts.T
    sizes = np.sqrt(gram.diagonal().clip(0) + 1e-9)
    return [*np.log(2 + change.weight * sizes**2), *(gram / np.outer(sizes, sizes))[[0, 0, 1], [1, 2, 2]]]


def _sizes(shift: Shift) -> list[float]:
    """How far the voltages have moved, and how lopsidedly."""
    zone, moved = shift.zone, shift.directions[0]
    by_exposure = np.argsort(np.sum(zone.layout**2, axis=0))
    from_supply = moved - moved[by_exposure[: len(moved) // 8 + 1]].mean()  # the least exposed are nearest to it
    scores = moved @ zone.precision / np.sqrt(zone.precision.diagonal())
    pulls, span = scores / zone.noise, np.ptp(moved) + 1e-9
    weight = 1 / mean_variance(shift.frames)
    return [
        np.log1p(weight * shift.energies[0]),
        excess(weight * shift.energies[0], len(moved)),
        np.log1p(shift.energies[1:].sum()),
        *np.arcsinh(np.array([from_supply.max(), from_supply.min(), np.median(moved)]) / 0.002),
        from_supply.max() / span,
        from_supply.mean() / span,
        np.log1p(np.sum(np.abs(moved - np.median(moved)) > span / 3)),
        np.log1p(np.sum(weight * scores**2 > 16)),
        pulls.max() / (np.ptp(pulls) + 1e-9),
        np.mean(scores**3) / (np.mean(scores**2) + 1e-9) ** 1.5,
        np.log(zone.noise[np.argmax(np.abs(scores))] / zone.unit),
    ]


def _course(shift: Shift) -> list[float]:
    """A charger is steady and a wild reading brief. An outage begins at once, and then follows the load."""
    size = np.sqrt(shift.energies[0]) + 1e-6
    reader = shift.zone.precision @ shift.directions[0] / size
    before, after = shift.before @ reader, shift.after @ reader
    steps = np.diff(after) if len(after) > 1 else np.zeros(1)
    scale = np.abs(after).mean() + 1
    return [
        *(np.array([after[0], after[-1], after.min(), np.median(after), before[-1], before[-4:].mean()]) / scale),
        *np.arcsinh(np.array([before.mean(), before.max(), before.min()]) / scale),
        *np.log(0.3 + np.array([after.std(), before.std(), np.median(np.abs(steps)), np.abs(steps).max()])),
        np.log(0.01 + after.std() / scale),
    ]


def _block(shift: Shift) -> list[float]:
    block = fit_block(shift.zone.guarded, shift.directions)
    inside = block.inside if 0 < block.inside.sum() < len(block.inside) else np.arange(len(block.inside)) == 0
    sides = np.column_stack([shift.after[:, inside].mean(axis=1), shift.after[:, ~inside].mean(axis=1)])
    earlier = np.column_stack([shift.before[:, inside].mean(axis=1), shift.before[:, ~inside].mean(axis=1)])
    steps, usual = np.diff(sides, axis=0), np.diff(earlier, axis=0)
    squares = [np.sum(part**2) + 1e-10 for part in (*steps.T, steps[:, 0] - steps[:, 1])]
    usual_squares = np.mean(usual**2, axis=0) * len(steps) + 1e-10 if len(usual) else squares[:2]
    ratios = np.log([squares[0] / squares[2], squares[1] / squares[2], *np.divide(squares[:2], usual_squares)])
    moved = shift.directions[0]
    step = abs(moved[inside].mean() - moved[~inside].mean()) + 1e-6
    weight, total = 1 / mean_variance(shift.frames), shift.energies.sum()
    return [
        np.log(2 + weight * block.energy),
        np.log(0.005 + max(1 - block.energy / (total + 1e-9), 0)),
        np.log(0.005 + max(1 - block.energy / (shift.excess + 1e-9), 0)),
        np.log(inside.sum()),
        inside.mean(),
        *np.arcsinh((sides.mean(axis=0) - earlier[-2:].mean(axis=0)) / 0.003),
        *np.log(0.01 + np.array([moved[inside].std(), moved[~inside].std()]) / step).clip(max=2),
        *(ratios.clip(-4, 4) * np.sqrt(min(len(steps), 16))),
    ]
