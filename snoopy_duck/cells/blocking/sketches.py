"""A vector in 32 bytes: its signs after a fixed rotation. A sketch estimates a cosine, and never decides a match.

The estimate is the share of the query vector's weight on which the two agree in sign, as in RaBitQ (Gao and Long).
Sketches are scrambled by their guard, so values that the number rule keeps apart look unrelated.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from snoopy_duck.cells.hashing import SEED, absorb, finish
from snoopy_duck.cells.vectors.default import DIMENSION
from snoopy_duck.cells.vectors.encoder import Cells
from snoopy_duck.kernels import Array, compiled, in_slices, kernel, prefetch, set_bits

WORDS = DIMENSION // 64
_PLANES = 3  # bits of a weight
_STEPS = 2.6  # of weight, for each standard deviation of a coordinate


class Sketches(NamedTuple):
    hash: Array  # uint64, sorted; a value has a row for each of its spellings
    bits: Array  # uint64 [rows, WORDS]


class Probes(NamedTuple):
    """Query values, ready to compare with sketches."""

    hash: Array
    bits: Array  # uint64 [values, 1 + _PLANES, WORDS]: the sketch, then each bit of the coordinates' weights
    unit: Array  # float32: what one step of weight takes from the cosine; 0 for a value that matches by equality only


def sketch(cells: Cells) -> Array:
    return _probes(cells, 0).bits[:, 0]


def probes_of(cells: Cells) -> Probes:
    return _probes(cells, _PLANES)


def _probes(cells: Cells, planes: int) -> Probes:
    count = len(cells.hash)
    out = Probes(cells.hash, np.zeros((count, 1 + planes, WORDS), np.uint64), np.zeros(count, np.float32))
    in_slices(lambda start, stop: _fill(cells, start, stop, out.bits, out.unit), count, 1 << 14)
    return out


def spread(cosine: float) -> float:
    """An upper bound on the standard deviation of an estimate, for vectors with this cosine."""
    angle = math.acos(min(max(cosine, 0), 1))
    variance = (angle - math.sin(angle) * math.cos(angle)) / math.pi - (1 - math.cos(angle)) ** 2 / (2 * math.pi)
    return math.sqrt(2 * math.pi * max(variance, 1e-4) / DIMENSION)


def most_differing(cosine: float, deviations: float) -> int:
    """In how many bits the sketches of two vectors with this cosine differ, at most."""
    share = math.acos(min(max(cosine, -1), 1)) / math.pi
    return math.ceil(DIMENSION * share + deviations * math.sqrt(DIMENSION * share * (1 - share))) + 2


@compiled
def _hadamard(vector: Array, other: Array) -> None:
    """The Walsh-Hadamard transform, in eight steps of one shape."""
    half = DIMENSION // 2
    for _ in range(4):
        for j in range(half):
            other[j], other[half + j] = vector[2 * j] + vector[2 * j + 1], vector[2 * j] - vector[2 * j + 1]
        for j in range(half):
            vector[j], vector[half + j] = other[2 * j] + other[2 * j + 1], other[2 * j] - other[2 * j + 1]


@kernel
def _fill(cells: Cells, start: int, stop: int, out_bits: Array, out_unit: Array) -> None:
    vector, other, flips = np.empty(DIMENSION, np.int32), np.empty(DIMENSION, np.int32), np.empty(DIMENSION, np.int32)
    for j in range(DIMENSION):
        flips[j] = 1 if finish(absorb(SEED, j)) >> np.uint64(63) else -1
    for i in range(start, stop):
        if cells.guard[i] == cells.hash[i]:
            continue
        for j in range(DIMENSION):
            vector[j] = cells.codes[i, j] * flips[j]
        _hadamard(vector, other)
        for w in range(WORDS):
            word = np.uint64(0)
            for j in range(64):
                word |= np.uint64(vector[64 * w + j] > 0) << np.uint64(j)
            out_bits[i, 0, w] = word ^ finish(absorb(finish(cells.guard[i]), w))
        if out_bits.shape[1] > 1:
            # The transform stretches a vector until its mean square is the squared length that it had.
            step, total = np.float32(_STEPS * cells.scales[i]), 0
            for j in range(DIMENSION):
                other[j] = min(np.int32(abs(vector[j]) * step + np.float32(0.5)), (1 << _PLANES) - 1)  # type: ignore[call-overload]
                total += other[j]
            out_unit[i] = 2 / max(total, 1)
            for plane in range(_PLANES):
                for w in range(WORDS):
                    word = np.uint64(0)
                    for j in range(64):
                        word |= np.uint64(other[64 * w + j] >> plane & 1) << np.uint64(j)
                    out_bits[i, 1 + plane, w] = word


@compiled
def prefetch_sketch(sketches: Sketches, j: int) -> None:
    prefetch(sketches.bits, j)


@compiled
def line_up(probes: Probes, i: int, place: int, out: Array) -> None:
    """Copy a probe's sketch into a column of `out`, uint64 [WORDS, probes]."""
    for w in range(WORDS):
        out[w, place] = probes.bits[i, 0, w]


@compiled
def differing(lined_up: Array, count: int, right: Sketches, j: int, out: Array) -> Any:
    """The bits in which a sketch differs from each of some: quicker and rougher than `estimate`. Gives the least."""
    a, b, c, d, least = right.bits[j, 0], right.bits[j, 1], right.bits[j, 2], right.bits[j, 3], DIMENSION
    for v in range(count):
        out[v] = set_bits(lined_up[0, v] ^ a) + set_bits(lined_up[1, v] ^ b)
        out[v] += set_bits(lined_up[2, v] ^ c) + set_bits(lined_up[3, v] ^ d)
        least = min(least, out[v])
    return least


@compiled
def estimate(left: Probes, i: int, right: Sketches, j: int) -> Any:
    weight = 0
    for w in range(WORDS):
        differs = left.bits[i, 0, w] ^ right.bits[j, w]
        for plane in range(_PLANES):
            weight += set_bits(differs & left.bits[i, 1 + plane, w]) << plane
    return np.float32(1) - left.unit[i] * np.float32(weight)
