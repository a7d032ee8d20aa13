"""Joins fits of the verdict's classifier into one that answers with their mean. All else comes from the first file."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edge_agent._types.frame import Floats

Weights = dict[str, Floats]
PREFIX = "causes."
LAYERS = ("first", "first_bias", "second", "second_bias", "last", "last_bias")


def averaged(fits: Sequence[Weights]) -> Weights:
    """One wide network that holds them side by side, and scales its inputs as the first does."""
    each = {name: [_scaled_as(fits[0], fit)[name] for fit in fits] for name in LAYERS}
    return fits[0] | {
        **{name: np.hstack(each[name]) for name in ("first", "first_bias", "second_bias")},
        "second": np.concatenate([second.reshape(-1, *second.shape[-2:]) for second in each["second"]]),
        "last": np.vstack(each["last"]) / len(fits),
        "last_bias": np.mean(each["last_bias"], axis=0),
    }


def _scaled_as(other: Weights, fit: Weights) -> Weights:
    return fit | {
        "first": fit["first"] * (other["scale"] / fit["scale"])[:, None],
        "first_bias": fit["first_bias"] + (other["centre"] - fit["centre"]) / fit["scale"] @ fit["first"],
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="as train.py --out writes them")
    parser.add_argument("--out", type=Path, required=True)
    args = parser.parse_args(arguments)
    files = [dict(np.load(path)) for path in args.files]
    if len({tuple(each[f"{PREFIX}features"]) for each in files}) > 1:
        parser.error("they were trained on different features")
    joined = averaged(
        [{key: each[PREFIX + key].astype(float) for key in (*LAYERS, "centre", "scale")} for each in files]
    )
    np.savez_compressed(args.out, **files[0] | {PREFIX + key: joined[key].astype(np.float16) for key in LAYERS})


if __name__ == "__main__":
    main()
