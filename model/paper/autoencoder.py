"""Encoder, quantiser and decoder together, in floating or fixed point."""

from typing import Any

import torch
from torch import Tensor, nn

from vqframe.model.paper.fixed_point import Format, calibrate, rounded, simulate
from vqframe.model.paper.network import KNEE, Network
from vqframe.model.paper.quantiser import Choice, Quantiser
from vqframe.model.paper.settings import PaperSettings

_INPUT_REACH = 2.0  # black to white becomes -2 to 2: a spread of about 1 in photographs


class Autoencoder(nn.Module):
    """Takes and gives (N, C, H, W) samples on their own scale. W is a multiple of the phases.

    Pixels are centred on mid grey and latents on the HardSwish knee, so that zero padding is neutral.
    """

    def __init__(self, settings: PaperSettings) -> None:
        super().__init__()
        self.settings = settings
        self.peak = (1 << settings.depth) - 1
        self.encoder = Network(settings.components, settings.embedding, "hardswish", settings)
        self.quantiser = Quantiser(settings)
        self.decoder = Network(settings.embedding, settings.components, "hardsigmoid", settings)
        self.encoder_formats: list[Format] = []
        self.decoder_formats: list[Format] = []

    @property
    def calibrated(self) -> bool:
        return bool(self.encoder_formats)

    @property
    def pixel_step(self) -> Tensor:
        return self.quantiser.codebook.new_full((self.settings.components,), _INPUT_REACH / self.peak)

    @property
    def latent_step(self) -> Tensor:
        """The same in every dimension."""
        return self.encoder_formats[-1].step

    def forward(self, pixels: Tensor, fixed_point: bool = False) -> tuple[Tensor, Choice]:
        if not fixed_point:
            quantised, choice = self.quantiser(self.latent(pixels), self.quantiser.codebook)
            return self.decoder(quantised) * self.peak, choice
        step = self.latent_step[0]
        latent = simulate(self.encoder.folded(), self._centred(pixels), self.pixel_step, self.encoder_formats)
        quantised, choice = self.quantiser(latent * step - KNEE, self.integer_codebook() * step)
        decoded = simulate(self.decoder.folded(), quantised / step, self.latent_step, self.decoder_formats)
        return decoded, choice

    def latent(self, pixels: Tensor) -> Tensor:
        latent: Tensor = self.encoder(self._centred(pixels) * self.pixel_step[0])
        return latent - KNEE

    def integer_codebook(self) -> Tensor:
        high = self.encoder_formats[-1].high
        return rounded(self.quantiser.codebook / self.latent_step[0]).clamp(-high, high)

    @torch.no_grad()
    def calibrate(self, pixels: Tensor) -> None:
        """Fixes BatchNorm's statistics, and chooses scales that hold what these pixels give."""
        self.eval()
        inputs = self._centred(pixels) * self.pixel_step[0]
        self.encoder_formats = calibrate(self.encoder.folded(), inputs, self.pixel_step, self.settings)
        quantised, _ = self.quantiser(self.latent(pixels), self.quantiser.codebook)
        self.decoder_formats = calibrate(self.decoder.folded(), quantised, self.latent_step, self.settings)

    def get_extra_state(self) -> list[list[tuple[Any, ...]]]:
        return [[tuple(x) for x in formats] for formats in (self.encoder_formats, self.decoder_formats)]

    def set_extra_state(self, state: list[list[tuple[Any, ...]]]) -> None:
        device = self.quantiser.codebook.device
        self.encoder_formats, self.decoder_formats = (
            [Format(step.to(device), mean.to(device), *rest) for step, mean, *rest in formats]
            for formats in state
        )

    def _centred(self, pixels: Tensor) -> Tensor:
        return 2 * pixels - self.peak
