"""The codebook: nearest-neighbour choice, and the two ways of training through it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from vqframe.export.graph import TOKEN_COUNT
from vqframe.model import distributed
from vqframe.model.paper.settings import PaperSettings
from vqframe.model.revival import Revival, count_tokens


class Choice(NamedTuple):
    """What the quantiser saw and chose. Shapes are (phases, pixels) and (phases, pixels, dimensions)."""

    tokens: Tensor
    latents: Tensor
    entries: Tensor


class Quantiser(nn.Module):
    """One codebook of 64 entries. Column x uses only part `x % phases` of its dimensions."""

    use: Tensor

    def __init__(self, settings: PaperSettings) -> None:
        super().__init__()
        self.phases, self.commitment = settings.phases, settings.commitment
        self.directional = settings.gradient == "directional"
        shape = (self.phases, TOKEN_COUNT, settings.embedding // self.phases)
        self.codebook = nn.Parameter(torch.zeros(shape), requires_grad=not self.directional)
        self.revivals = nn.ModuleList(Revival(settings.patience) for _ in range(self.phases))
        self.register_buffer("use", torch.zeros(self.phases, TOKEN_COUNT, 1))

    def forward(self, latent: Tensor, codebook: Tensor) -> tuple[Tensor, Choice]:
        """The (N, embedding, H, W) `latent` with each pixel moved to its nearest entry of `codebook`."""
        latents = self.by_phase(latent)
        with torch.no_grad():
            lengths = codebook.square().sum(2)[:, None]
            tokens = torch.baddbmm(lengths, latents, codebook.mT, alpha=-2).min(2).indices
        entries = codebook.take_along_dim(tokens[..., None], 1)
        error = entries.detach() - latents
        # Both gradients leave the value at the entry. The directional one also tells the encoder how
        # much the error costs (DiVeQ), where straight-through needs a commitment loss to stand in.
        passed = latents
        if self.directional:
            distance = (error.square().sum(2, keepdim=True) + 1e-9).sqrt()
            passed = latents + distance * (error / distance).detach()
        quantised = entries.detach() + (passed - passed.detach())
        return self._as_plane(quantised, latent.shape), Choice(tokens, latents, entries)

    def loss(self, choice: Choice) -> Tensor:
        """The codebook loss plus the commitment loss. Directional training has neither."""
        if self.directional:
            return choice.latents.new_zeros(())
        codebook_loss = (choice.entries - choice.latents.detach()).square().mean()
        return codebook_loss + self.commitment * (choice.entries.detach() - choice.latents).square().mean()

    @torch.no_grad()
    def start_from(self, latents: Tensor) -> None:
        """Draws entries from (phases, pixels, dimensions) `latents`, favouring those far from the rest."""
        gaps = latents.new_full(latents.shape[:2], 1e9)
        for token in range(TOKEN_COUNT):
            entry = latents.take_along_dim(torch.multinomial(gaps + 1e-12, 1)[..., None], 1)
            self.codebook[:, token] = entry[:, 0]
            gaps = gaps.minimum((latents - entry).square().sum(2))

    @torch.no_grad()
    def follow(self, choice: Choice, crop_weights: Tensor, rate: float) -> None:
        """Moves each entry towards the weighted mean of the latents that chose it, in all processes."""
        phases, pixels, dimensions = choice.latents.shape
        weights = crop_weights.repeat_interleave(pixels // len(crop_weights)).expand(phases, -1)[..., None]
        terms = torch.cat([weights, weights * (choice.latents - choice.entries)], 2)
        sums = terms.new_zeros(phases, TOKEN_COUNT, 1 + dimensions)
        sums = distributed.total(sums.scatter_add_(1, choice.tokens[..., None].expand_as(terms), terms))
        self.use.lerp_(sums[..., :1], rate)
        self.codebook.add_(rate * sums[..., 1:] / (self.use + 1e-6))

    @torch.no_grad()
    def revive(self, choice: Choice) -> int:
        """Replaces idle entries, and returns how many were used: the mean over the phases."""
        counts = [count_tokens(tokens) for tokens in choice.tokens]
        for phase, revival in enumerate(self.revivals):
            self.use[phase, revival(self.codebook[phase], counts[phase], choice.latents[phase])] = 0
        return round(int(torch.stack(counts).count_nonzero()) / self.phases)

    def by_phase(self, latent: Tensor) -> Tensor:
        groups = latent.permute(0, 2, 3, 1).reshape(-1, self.phases, self.phases, self.codebook.shape[2])
        return groups.diagonal(dim1=1, dim2=2).permute(2, 0, 1).contiguous()

    def _as_plane(self, by_phase: Tensor, shape: torch.Size) -> Tensor:
        """Dimensions of other phases are zero."""
        count, embedding, height, width = shape
        groups = torch.diag_embed(by_phase.permute(1, 2, 0), dim1=1, dim2=2)
        return groups.reshape(count, height, width, embedding).permute(0, 3, 1, 2)
