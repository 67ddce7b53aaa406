"""The tools for loops over cells: compiling them, the arrays that they work on, and running them on all cores."""

from snoopy_duck.kernels.arrays import Array, Utf8, offsets_of, owners_of, ranges
from snoopy_duck.kernels.jit import compiled, kernel, prefetch, set_bits
from snoopy_duck.kernels.parallel import in_slices, side_by_side, sort_in_place, taken

__all__ = [
    "Array",
    "Utf8",
    "compiled",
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
