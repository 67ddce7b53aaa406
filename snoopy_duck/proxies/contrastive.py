"""Rank-aware contrastive learning: the paper's loss and its Algorithm 1."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from snoopy_duck.kernels import Array, owners_of
from snoopy_duck.proxies.batches import Batch, Matrices
from snoopy_duck.proxies.options import TrainingOptions

_NEVER = -1e4  # a logit that adds nothing, and unlike -inf leaves the gradient finite when no other is left
_BETAS = 0.9, 0.999
_WARM_UP = 5  # steps


class _BestElement(torch.autograd.Function):
    """Each value's largest product with each proxy's elements. Twice as quick as autograd's way through `amax`."""

    @staticmethod
    def forward(ctx: Any, vectors: torch.Tensor, elements: torch.Tensor) -> torch.Tensor:
        products = (vectors @ elements.flatten(1)).unflatten(1, elements.shape[1:])  # [values, m, l]
        best = products.amax(dim=1)
        if ctx.needs_input_grad[1]:
            ctx.save_for_backward(vectors, products.eq_(best[:, None]))
        return best

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor]:
        vectors, won = ctx.saved_tensors
        return None, (vectors.T @ (won * gradients[0][:, None]).flatten(1)).unflatten(1, won.shape[1:])


def embed(matrices: Matrices, elements: torch.Tensor) -> torch.Tensor:
    """Unit AGM embeddings [columns, l] that carry a gradient. `elements` are the proxies as [d, m, l]."""
    offsets, items = matrices.members
    vectors, rows, owners = (
        torch.from_numpy(array).to(elements.device)
        for array in (matrices.vectors, items.astype(np.int64), owners_of(offsets).astype(np.int64))
    )
    projected = _BestElement.apply(vectors, elements).index_select(0, rows)
    sums = projected.new_zeros(len(offsets) - 1, elements.shape[2]).index_add(0, owners, projected)
    return torch.nn.functional.normalize(sums)


def rank_aware_loss(
    positives: torch.Tensor, joinability: torch.Tensor, negatives: torch.Tensor, barred: torch.Tensor
) -> torch.Tensor:
    """The mean over anchors of the paper's sum of l_j; with one positive each, InfoNCE.

    `positives` [n, s] and `negatives` [n, u] are cosines over the temperature. A positive's pseudo-negatives are
    those of strictly lower `joinability`.
    """
    others = negatives.masked_fill(barred, _NEVER).logsumexp(dim=1, keepdim=True)
    lower = torch.where(joinability[:, None] < joinability[:, :, None], positives[:, None], _NEVER).logsumexp(dim=2)
    return torch.nn.functional.softplus(torch.logaddexp(others, lower) - positives).sum(dim=1).mean()


class Learner:
    """Takes one gradient step at a time.

    `anchors` yields batches of column numbers, `batch` finds their positives, and `matrices` gives them whole.
    """

    def __init__(
        self,
        start: Array,
        options: TrainingOptions,
        device: torch.device,
        anchors: Iterator[Array],
        batch: Callable[[Array], Batch],
        matrices: Callable[[Array], Matrices],
    ) -> None:
        self._options, self._anchors, self._batch, self._matrices = options, anchors, batch, matrices
        self.target = torch.from_numpy(start.transpose(2, 1, 0).copy()).to(device).requires_grad_()
        self.momentum = self.target.detach().clone()
        self._queue: deque[tuple[Array, torch.Tensor]] = deque()  # columns, and their embeddings when they came in
        self._moments = torch.zeros_like(self.momentum), torch.zeros_like(self.momentum)
        self._taken = 0

    def proxies(self) -> Array:
        return self.target.detach().cpu().numpy().transpose(2, 1, 0).copy()

    def step(self, steps: int) -> float:
        """Take the next of `steps` steps, and return the loss before it."""
        options = self._options
        with torch.enable_grad():
            batch, anchors, positives, negatives, barred = self._with_queue() if options.queue else self._in_batch()
            anchors = anchors / options.temperature
            loss = rank_aware_loss(
                (positives.unflatten(0, batch.joinability.shape) * anchors[:, None]).sum(dim=2),
                torch.from_numpy(batch.joinability.astype(np.float32)).to(anchors.device),
                anchors @ negatives.T,
                torch.from_numpy(barred).to(anchors.device),
            )
            (gradient,) = torch.autograd.grad(loss, self.target)
        share = min((self._taken + 1) / _WARM_UP, 1) * (1 - self._taken / steps) if options.decay else 1
        self._adam(gradient, share * options.learning_rate)
        self.momentum.lerp_(self.target.detach(), 1 - options.momentum)
        return loss.item()

    def _in_batch(self) -> tuple[Batch, torch.Tensor, torch.Tensor, torch.Tensor, Array]:
        columns = next(self._anchors)
        batch = self._batch(columns)
        embedded = embed(batch.matrices, self.target)
        return batch, embedded[: len(columns)], embedded[len(columns) :], embedded, batch.barred

    def _with_queue(self) -> tuple[Batch, torch.Tensor, torch.Tensor, torch.Tensor, Array]:
        while len(self._queue) <= self._options.queue:
            columns = next(self._anchors)
            self._queue.append((columns, embed(self._matrices(columns), self.momentum)))
        columns, _ = self._queue.popleft()
        batch = self._batch(columns)
        anchors, positives = np.split(np.arange(len(columns) + batch.joinability.size), [len(columns)])
        waiting, negatives = zip(*self._queue, strict=True)
        return (
            batch,
            embed(batch.matrices.take(anchors), self.target),
            # By the same proxies as the negatives, or the loss would fall just by moving away from those.
            embed(batch.matrices.take(positives), self.momentum),
            torch.cat(negatives),
            columns[:, None] == np.concatenate(waiting),  # in a small lake, the queue holds the anchor again
        )

    def _adam(self, gradient: torch.Tensor, rate: float) -> None:
        """torch.optim would import torch's compiler, which takes longer than all the training of a small lake."""
        self._taken += 1
        mean = self._moments[0].lerp_(gradient, 1 - _BETAS[0]) / (1 - _BETAS[0] ** self._taken)
        square = self._moments[1].lerp_(gradient.square(), 1 - _BETAS[1]) / (1 - _BETAS[1] ** self._taken)
        self.target.detach().addcdiv_(mean, square.sqrt_().add_(1e-8), value=-rate)
