"""How proxies are learned. Free of torch, so that a mistake is reported before any work starts."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any, Literal

from snoopy_duck.errors import BadArgument, suggest


@dataclass(frozen=True)
class TrainingOptions:
    """The defaults are the `default` preset. Comments give the paper's symbols."""

    proxies: int = 128  # l
    elements: int = 2  # m
    start: Literal["orthogonal", "uniform", "columns"] = "orthogonal"
    positives: Literal["mined", "embedding", "text"] = "mined"
    ranks: int = 2  # s; with 1, the rank-aware loss is plain InfoNCE
    temperature: float = 0.035  # t
    batch: int = 192
    queue: int = 0  # beta, in batches; with 0, the batch's other columns are the negatives
    momentum: float = 0.0  # alpha, of the proxies that embed the queue
    learning_rate: float = 0.007
    decay: bool = True  # the learning rate falls to 0 over the steps
    # The number of steps, unless it is given: this many passes over the anchors, or fewer if the cells run out.
    epochs: int = 4
    cells: int = 1_800_000


_PAPER = TrainingOptions(
    proxies=90,
    elements=50,
    start="uniform",
    positives="embedding",
    ranks=3,
    temperature=0.08,
    batch=64,
    queue=32,
    momentum=0.9999,
    learning_rate=0.01,
    decay=False,
    cells=2_000_000,
)

PRESETS = {
    "default": TrainingOptions(),
    "paper": _PAPER,
    "paper-infonce": replace(_PAPER, ranks=1),
    "paper-text": replace(_PAPER, positives="text"),
}


def check_options(preset: str | TrainingOptions, steps: int | None, seed: int) -> TrainingOptions:
    """The preset's options. Raises BadArgument for an unknown preset, or steps or a seed out of range."""
    if steps is not None and not _is_whole(steps):
        raise BadArgument(f"steps must be a whole number of at least 0, not {steps!r}.")
    if not _is_whole(seed):
        raise BadArgument(f"seed must be a whole number of at least 0, not {seed!r}.")
    if isinstance(preset, TrainingOptions):
        return preset
    if not isinstance(preset, str) or preset not in PRESETS:
        raise BadArgument(f"Unknown preset {preset!r}.{suggest(str(preset), PRESETS)}")
    return PRESETS[preset]


def _is_whole(value: Any) -> bool:
    return not isinstance(value, bool) and isinstance(value, numbers.Integral) and int(value) >= 0
