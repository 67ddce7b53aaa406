"""A linear layer in whole numbers, through oneDNN. On an x86 CPU it is two to four times as quick as one in floats."""

from __future__ import annotations

import numpy as np
import torch

from snoopy_duck.kernels import Array, kernel

# AVX2 adds two products in 16 bits, which a weight of more than 7 would overflow. So every CPU gets the same sums.
_LARGEST_WEIGHT = 63
_ZERO = 128  # oneDNN takes its inputs unsigned


def is_quick() -> bool:
    return torch.backends.mkldnn.is_available() and torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")


class Int8Linear(torch.nn.Module):
    """Each token has its own scale. One for the whole batch, as in torch and ONNX Runtime, would make vectors vary."""

    def __init__(self, layer: torch.nn.Linear, tokens: int) -> None:
        """`tokens` is the usual size of a batch."""
        super().__init__()
        weights = layer.weight.detach()
        scales = weights.abs().amax(dim=1).clamp(min=1e-20) / _LARGEST_WEIGHT
        codes = (weights / scales[:, None]).round().to(torch.int8)
        packed = torch.ops.onednn.qlinear_prepack(codes, [tokens, layer.in_features])
        self._weights = packed, scales, torch.zeros(layer.out_features, dtype=torch.int64)
        self._bias = np.zeros(layer.out_features, np.float32) if layer.bias is None else layer.bias.detach().numpy()

    def forward(self, tokens: torch.Tensor) -> torch.Tensor:
        rows = tokens.flatten(0, -2).contiguous().numpy()
        codes, scales = np.empty(rows.shape, np.uint8), np.empty(len(rows), np.float32)
        _quantize(rows, rows.view(np.int32), codes, scales)
        as_floats = None, 1.0, 0, torch.float32, "none", list[float](), ""  # no bias, scale or activation
        products = torch.ops.onednn.qlinear_pointwise(torch.from_numpy(codes), 1.0, _ZERO, *self._weights, *as_floats)
        _rescale(scales, self._bias, products.numpy())
        return products.unflatten(0, tokens.shape[:-1])


@kernel
def _quantize(rows: Array, bits: Array, out_codes: Array, out_scales: Array) -> None:
    for i in range(len(rows)):
        largest = np.int32(1 << 24)  # floats order as their bits do, and integer loops vectorise
        for j in range(rows.shape[1]):
            largest = max(largest, np.int32(bits[i, j] & 0x7FFFFFFF))
        out_scales[i] = np.int32(largest).view(np.float32) / np.float32(127)
        stretch = np.float32(1) / max(out_scales[i], np.float32(1e-30))
        for j in range(rows.shape[1]):
            out_codes[i, j] = np.int32(rows[i, j] * stretch + np.float32(_ZERO + 0.5))


@kernel
def _rescale(scales: Array, bias: Array, out: Array) -> None:
    for i in range(len(out)):
        scale = scales[i]
        for j in range(len(bias)):
            out[i, j] = out[i, j] * scale + bias[j]
