"""Keeps every codebook entry in use."""

import torch
from torch import Tensor, nn

from vqframe.export.graph import TOKEN_COUNT
from vqframe.model import distributed


def count_tokens(tokens: Tensor) -> Tensor:
    """How often each entry was chosen, by all processes together."""
    return distributed.total(torch.bincount(tokens.flatten(), minlength=TOKEN_COUNT))


class Revival(nn.Module):
    """Replaces each entry that no process has chosen for `patience` steps running."""

    idle_steps: Tensor

    def __init__(self, patience: int) -> None:
        super().__init__()
        self.patience = patience
        self.register_buffer("idle_steps", torch.zeros(TOKEN_COUNT, dtype=torch.int64))

    @torch.no_grad()
    def forward(self, codebook: Tensor, counts: Tensor, candidates: Tensor) -> Tensor:
        """Overwrites idle rows of `codebook` with random rows of `candidates`, and returns their mask.

        `counts` comes from `count_tokens`. Every process gets the first one's replacements.
        """
        self.idle_steps.add_(1).masked_fill_(counts > 0, 0)
        idle = self.idle_steps >= self.patience
        if idle.any():
            chosen = torch.randint(len(candidates), (int(idle.sum()),))
            codebook[idle] = distributed.from_first(candidates[chosen].to(codebook.dtype))
            self.idle_steps[idle] = 0
        return idle
