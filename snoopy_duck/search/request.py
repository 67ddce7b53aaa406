"""What a search is asked."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

from snoopy_duck.cells.blocking.keys import BlockingKeys
from snoopy_duck.cells.columns import Columns
from snoopy_duck.cells.vectors.encoder import Cells, check_tau
from snoopy_duck.errors import BadArgument, suggest
from snoopy_duck.kernels import Array
from snoopy_duck.proxies.model import Model
from snoopy_duck.search.embedding import embed_queries

MODES = ("verified", "vector", "exact")


@dataclass(frozen=True)
class Request:
    k: int = 10
    mode: str = "verified"
    tau: float | None = None  # None: the index's
    min_joinability: float = 0.0
    # The two sources of `verified` candidates. Benchmarks turn one off to see what the other adds.
    use_hnsw: bool = True
    use_values: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.k, bool) or not isinstance(self.k, numbers.Integral) or self.k < 1:
            raise BadArgument(f"k must be a whole number of at least 1, not {self.k!r}.")
        if self.mode not in MODES:
            raise BadArgument(f"mode must be one of {', '.join(MODES)}, not {self.mode!r}.{_near(self.mode)}")
        if self.tau is not None:
            object.__setattr__(self, "tau", check_tau(self.tau))
        if not isinstance(self.min_joinability, numbers.Real) or not 0 <= self.min_joinability <= 1:
            raise BadArgument(f"min_joinability must be from 0 to 1, not {self.min_joinability!r}.")
        if self.mode == "vector" and self.min_joinability:
            raise BadArgument("min_joinability needs mode 'verified' or 'exact': mode 'vector' does not score values.")


def _near(mode: Any) -> str:
    hint = suggest(str(mode), MODES)
    return hint if hint.startswith(" Did") else ""


class Queries(NamedTuple):
    """Query columns, none of them empty. Values that they share are embedded and looked up once."""

    columns: Columns
    cells: Cells  # beside `columns.values`
    keys: BlockingKeys
    vectors: Array  # [queries, l]
    own: list[list[str]]  # for each query, the sources or files whose columns are left out

    @classmethod
    def of(cls, model: Model, columns: Columns, own: list[list[str]], vectors: Array | None = None) -> Queries:
        return cls(columns, *embed_queries(model, columns, vectors), own)

    @property
    def sizes(self) -> Array:
        offsets = self.columns.members.offsets
        return offsets[1:] - offsets[:-1]
