"""Fits the codebook to prediction residuals, by weighted Lloyd iteration."""

import torch
from torch import Tensor

from vqframe.model import distributed
from vqframe.model.predictive.vqvae import ENTRY_LIMIT, Prediction, PredictiveVQVAE, distances, nearest
from vqframe.model.revival import Revival

_SETTLING_ITERATIONS = 5


class CodebookFit:
    """Every sum covers all processes, so all reach the same codebook."""

    def __init__(self, model: PredictiveVQVAE, prediction: Prediction, weights: Tensor) -> None:
        self._model, self._weights = model, weights
        self._residual, self._gains = prediction.residual, prediction.gains

    def iterate(self, count: int, rate: float = 1.0) -> None:
        """Moves each pair towards the weighted centre of what it codes."""
        pairs = self._model.pairs
        weighted_gains = self._weights[:, None] * self._gains
        for _ in range(count):
            tokens = nearest(self._distances())
            signs = torch.where(tokens == 0, 0, tokens % 2 * 2 - 1)[:, None]
            pull, mass = (
                distributed.total(torch.zeros_like(pairs).index_add_(0, tokens // 2, weighted_gains * x))
                for x in (signs * self._residual, signs.abs() * self._gains)
            )
            centres = torch.where(mass > 0, pull / mass, pairs)
            pairs.lerp_(centres.clamp(-ENTRY_LIMIT, ENTRY_LIMIT), rate)

    def revive(self, revival: Revival, counts: Tensor) -> None:
        """Replaces each pair whose entries have both been idle."""
        entries = self._model.codebook
        counts = counts.view(-1, 2).sum(dim=1, keepdim=True).expand(-1, 2).flatten()
        revival(entries, counts, self.candidates(len(entries)))
        self._model.pairs.copy_(entries[1::2])

    def relocate(self) -> None:
        """Moves a pair that does little to where the error is large, and keeps the move if it helps."""
        pairs = self._model.pairs
        before, error_before = pairs.clone(), self._total_error()
        best, tokens = self._distances().topk(2, largest=False)
        loss_without = self._weights * (best[:, 1] - best[:, 0]) * (tokens[:, 0] > 0)
        worth = distributed.total(
            torch.zeros_like(pairs[:, 0]).index_add_(0, tokens[:, 0] // 2, loss_without)
        )
        moved = distributed.from_first(worth.argsort()[torch.randint(len(pairs) // 4, ())])
        pairs[moved] = distributed.from_first(self.candidates(1)[0])
        self.iterate(_SETTLING_ITERATIONS)
        if self._total_error() >= error_before:
            pairs.copy_(before)

    def candidates(self, count: int) -> Tensor:
        """Residuals as entries, drawn in proportion to their error."""
        chosen = torch.multinomial(self._errors().clamp(min=0) + 1e-12, count, replacement=True)
        return (self._residual / self._gains)[chosen].clamp(-ENTRY_LIMIT, ENTRY_LIMIT)

    def _distances(self) -> Tensor:
        return distances(self._residual, self._gains, self._model.codebook)

    def _errors(self) -> Tensor:
        return self._weights * (self._distances().amin(dim=1) + self._residual.square().sum(dim=1))

    def _total_error(self) -> Tensor:
        return distributed.total(self._errors().sum())
