"""The tools for loops over cells: compiling them, the arrays that they work on, and running them on all cores."""

from snoopy_duck.kernels.arrays import Array, offsets_of, owners_of, ranges
from snoopy_duck.kernels.jit import compiled, kernel, prefetch, set_bits
from snoopy_duck.kernels.parallel import in_halves, in_slices, side_by_side, sort_in_place, taken
from snoopy_duck.kernels.strings import Utf8

__all__ = [
    "Array",
    "Utf8",
    "compiled",
    "in_halves",
    "in_slices",
    "kernel",
    "offsets_of",
    "owners_of",
    "prefetch",
    "ranges",
    "set_bits",
    "side_by_side",
    "sort_in_place",
    "taken",
]
