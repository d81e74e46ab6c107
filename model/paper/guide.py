"""A transform code for the encoder to imitate at first.

Left alone, every phase tends to settle on the same palette of 64 colours, and stays there.
"""

import torch
from torch import Tensor, nn

from vqframe.export.graph import TOKEN_BITS
from vqframe.model.paper.settings import PaperSettings

_SPREAD = 1.2  # of each phase's widest dimension: the encoder's last HardSwish bends at -3


class Guide(nn.Module):
    """The principal components of each run of `phases` pixels in a row, shared out among the phases."""

    mean: Tensor
    basis: Tensor

    def __init__(self, settings: PaperSettings) -> None:
        super().__init__()
        samples = settings.phases * settings.components
        self.register_buffer("mean", torch.zeros(samples))
        self.register_buffer(
            "basis", torch.zeros(settings.phases, samples, settings.embedding // settings.phases)
        )

    def forward(self, pixels: Tensor) -> Tensor:
        """Latents shaped (phases, runs, dimensions), as the quantiser holds them."""
        return (self._runs(pixels) - self.mean) @ self.basis

    def fit(self, pixels: Tensor) -> None:
        """Each component, widest first, goes to the phase with the most bits to spare."""
        runs = self._runs(pixels).cpu().double()
        variances, directions = torch.linalg.eigh(runs.T.cov().reshape(len(self.mean), -1))
        spreads, directions = (variances.flip(0).clamp(min=0) + 1e-2).sqrt(), directions.flip(1)
        phases, _, dimensions = self.basis.shape
        members: list[list[int]] = [[] for _ in range(phases)]
        needs = _bits_needed(spreads, phases * TOKEN_BITS)
        for component in range(min(len(spreads), phases * dimensions)):
            open_phases = (x for x in members if len(x) < dimensions)
            min(open_phases, key=lambda x: float(needs[x].sum())).append(component)
        self.mean.copy_(runs.mean(0))
        for basis, chosen in zip(self.basis, members, strict=True):
            basis[:, : len(chosen)] = directions[:, chosen] * _SPREAD / spreads[chosen[:1]]

    def _runs(self, pixels: Tensor) -> Tensor:
        return pixels.permute(0, 2, 3, 1).reshape(-1, len(self.mean))


def _bits_needed(spreads: Tensor, bits: int) -> Tensor:
    """Shares `bits` so that every component that gets any is left with the same error."""
    sizes = spreads.log2()
    level = ((sizes.cumsum(0) - bits) / torch.arange(1, len(sizes) + 1)).max()
    return (sizes - level).clamp(min=1e-3)
