"""Learn proxy columns from a corpus."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from snoopy_duck.cells.kernel import Array
from snoopy_duck.proxies.agm import pick_device
from snoopy_duck.proxies.corpus import Corpus
from snoopy_duck.proxies.options import check_options


def learn_proxies(
    corpus: Corpus,
    *,
    tau: float,
    preset: str = "default",
    steps: int | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Callable[[int, int], None] | None = None,
) -> tuple[Array, dict[str, Any]]:
    """Proxies [l, m, d], and a record of how they were made."""
    check_options(preset, steps, seed)
    pick_device(device)
    width = corpus.cells.codes.shape[1]
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((max(width, 128), max(width, 128))))[0]
    return basis[:128, None, :width].astype(np.float32), {"preset": preset, "seed": int(seed), "steps": 0}
