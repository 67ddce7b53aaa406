"""The approximate graph matching (AGM) projection in torch."""

from __future__ import annotations

import numpy as np
import torch

from snoopy_duck.kernels import Array
from snoopy_duck.proxies.devices import pick_device

# Products held at a time: a CPU wants them in its cache, a GPU wants few launches.
_CPU_PRODUCTS, _GPU_PRODUCTS = 1 << 20, 1 << 25


class Projector:
    """Projects values onto fixed proxies [l, m, d]. A column's embedding is the unit-length sum over its values."""

    def __init__(self, proxies: Array, device: str) -> None:
        self._device = pick_device(device)
        self._count, self._size, width = proxies.shape
        # [d, m * l]: with l last, the maximum over m runs along whole rows.
        self._elements = torch.tensor(proxies.transpose(2, 1, 0).reshape(width, -1), dtype=torch.float32)
        self._elements = self._elements.contiguous().to(self._device)
        room = _CPU_PRODUCTS if self._device.type == "cpu" else _GPU_PRODUCTS
        self._batch = max(room // max(self._count * self._size, width), 256)

    def __call__(self, codes: Array, scales: Array) -> Array:
        """float32 [values, l]: each value's largest dot product with the elements of each proxy."""
        out = np.empty((len(codes), self._count), np.float32)
        products = self._elements.new_empty((min(self._batch, len(codes)), self._elements.shape[1]))
        for start in range(0, len(codes), self._batch):
            rows = slice(start, start + self._batch)
            batch = torch.tensor(codes[rows], device=self._device).float()  # int8 crosses the bus
            found = torch.mm(batch, self._elements, out=products[: len(batch)])
            best = found.view(len(batch), self._size, self._count).amax(dim=1)
            # Scales are positive, so they can wait until after the maximum.
            np.multiply(best.cpu().numpy(), scales[rows, None], out=out[rows])
        return out
