"""The proxies that training starts from."""

from __future__ import annotations

import numpy as np

from snoopy_duck.cells.columns import Lists
from snoopy_duck.cells.vectors.encoder import Cells
from snoopy_duck.kernels import Array
from snoopy_duck.proxies.batches import compact, take
from snoopy_duck.proxies.model import add_to_columns, unit_rows
from snoopy_duck.proxies.options import TrainingOptions

_COLUMNS, _VALUES = 8192, 16  # the sample that shows the lake's main directions
_WHITENING = 0.4  # 0.5 would give every direction the same variance
_SPREAD = 0.5  # of a proxy's elements around their centre, which has length 1


def starting_proxies(cells: Cells, members: Lists, options: TrainingOptions, random: np.random.Generator) -> Array:
    """float32 [l, m, d]."""
    count, size, width = options.proxies, options.elements, cells.codes.shape[1]
    columns = len(members.offsets) - 1
    if options.start == "orthogonal":
        spread = random.standard_normal((count, size, width)) * _SPREAD / np.sqrt(width)
        centres = _main_directions(cells, members, count, random)
        return (centres[:, None] + spread - spread.mean(axis=1, keepdims=True)).astype(np.float32)
    if options.start == "columns" and columns:
        picked = random.choice(columns, count, replace=count > columns)
        # A short column repeats its values, which changes no maximum.
        places = members.offsets[picked, None] + np.arange(size) % np.diff(members.offsets)[picked, None]
        return cells.vectors(members.items[places.ravel()]).reshape(count, size, width)
    return random.uniform(-1, 1, (count, size, width)).astype(np.float32)


def _main_directions(cells: Cells, members: Lists, count: int, random: np.random.Generator) -> Array:
    """[count, d]: a random orthogonal basis of the subspace where the columns' means vary most, partly whitened."""
    width, columns = cells.codes.shape[1], len(members.offsets) - 1
    used, sample = compact(take(members, random.permutation(columns)[:_COLUMNS], _VALUES))
    sums = np.zeros((len(sample.offsets) - 1, width))
    add_to_columns(cells.vectors(used), 0, sample.transposed(len(used)), sums)
    # Random directions stand in for the columns that a small lake does not have yet.
    means = unit_rows(np.vstack([sums, random.standard_normal((4 * width, width))])).astype(np.float64)
    variances, axes = np.linalg.eigh(means.T @ means)
    variances, axes = variances[-count:], axes[:, -count:]
    # The nearest orthogonal matrix, unlike QR, does not depend on the signs that LAPACK gives the axes.
    left, _, right = np.linalg.svd(random.standard_normal((count, width)) @ axes, full_matrices=False)
    return left @ right * (variances / np.median(variances)) ** -_WHITENING @ axes.T
