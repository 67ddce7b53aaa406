"""The vectors that an index holds, so that a pretrained model need not run for its values again."""

from __future__ import annotations

import contextlib

from snoopy_duck.cells.pretrained.model import Known
from snoopy_duck.cells.vectors.encoder import Cells
from snoopy_duck.store import derived
from snoopy_duck.store.folder import Folder
from snoopy_duck.store.state import State


def stored_vectors(folder: Folder, state: State) -> list[Known]:
    """Those of the segments that are whole. A lost one is not rebuilt here, since that is what asks for them."""
    found = []
    for span in state.spans:
        with contextlib.suppress(FileNotFoundError):
            cells = derived.get(folder, span.name).cells
            if isinstance(cells, Cells) and len(cells.hash):
                found.append(Known(cells.hash, cells.codes, cells.guard))
    return found
