"""The picture of `snoopy-duck eval --plot`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from snoopy_duck.kernels import Array

_BLUE, _ORANGE = "#1f6fb2", "#d9600a"
_BINS = 10


def draw(path: Path, training: dict[str, Any], joinability: Array, similarity: Array) -> None:
    """Save the training curve beside the similarity of pairs of columns against their true joinability."""
    figure = Figure(figsize=(11, 4.4), layout="constrained")  # without pyplot, so no window system is needed
    left, right = figure.subplots(1, 2)
    _training(left, training)
    _pairs(right, joinability, similarity)
    figure.savefig(path, dpi=130)


def _training(axes: Axes, training: dict[str, Any]) -> None:
    axes.set_title("Learning the proxies")
    if not training.get("loss"):
        axes.text(0.5, 0.5, "The proxies were not trained.", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    lines = axes.plot(*np.transpose(training["loss"]), color=_BLUE, linewidth=1, label="loss")
    axes.set(xlabel="step", ylabel="rank-aware loss")
    lines.append(axes.axvline(training["chosen_step"], color="grey", linestyle=":", label="checkpoint in use"))
    if training["validation"]:
        axes = axes.twinx()
        lines += axes.plot(*np.transpose(training["validation"]), "o-", color=_ORANGE, label="validation recall")
        axes.set_ylabel("Recall@10 on validation columns")
    axes.legend(handles=lines, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False)


def _pairs(axes: Axes, joinability: Array, similarity: Array) -> None:
    fade = float(np.clip(600 / len(joinability), 0.08, 0.7))
    axes.scatter(joinability, similarity, s=8, color=_BLUE, alpha=fade, linewidths=0, rasterized=True)
    bins = np.ceil(joinability * _BINS)  # no match at all is a bin of its own
    groups = [bins == number for number in np.unique(bins)]
    centres = [joinability[group].mean() for group in groups]
    low, median, high = np.transpose([np.percentile(similarity[group], [25, 50, 75]) for group in groups])
    axes.plot(centres, median, "o-", color=_ORANGE, label="median")
    axes.fill_between(centres, low, high, color=_ORANGE, alpha=0.2, linewidth=0, label="middle half")
    axes.set(xlabel="true joinability", ylabel="similarity of the embeddings", xlim=(-0.03, 1.03))
    axes.set_title("Each query's best columns, and random ones")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)
