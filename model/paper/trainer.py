"""Trains the paper model: one gradient step at a time, the last of them in fixed point."""

import copy
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from vqframe.export.graph import Model
from vqframe.model import distributed
from vqframe.model.crops import CropSource, Samples
from vqframe.model.paper.autoencoder import Autoencoder
from vqframe.model.paper.guide import Guide
from vqframe.model.paper.lowering import lower
from vqframe.model.paper.settings import PaperSettings
from vqframe.model.soap import Soap
from vqframe.model.trainer import Statistics, decibels

__all__ = ["PaperSettings", "PaperTrainer", "untrained_model"]

_STARTING_SHAPE = (256, 4, 16)  # crops, rows, columns
_CALIBRATION_SHAPE = (256, 24, 24)
_WARM_UP_STEPS = 30
_DECAYING_SHARE = 2 / 3
_SETTLING_SHARE = 0.25  # of the fixed-point steps
_LEAST_RATE = 0.005
_CODEBOOK_RATE = 0.1
_BORDER = 4
_GUIDE_FLOOR = 1e-3
_ERROR_FLOOR = 1e-4  # 40 dB: a crop that is far better than this earns little more attention


class PaperTrainer:
    def __init__(self, settings: PaperSettings, data: CropSource, device: torch.device) -> None:
        self._settings, self._data, self._device = settings, data, device
        self._steps = 0
        self.network = Autoencoder(settings).to(device)
        if settings.kernel > 1:  # a 1x1 kernel has both layouts at once, which confuses gradient buckets
            self.network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self._guide = Guide(settings).to(device)
        self._start_codebook()
        self._parallel = distributed.parallel(self.network)
        parameters = [x for x in self.network.parameters() if x.requires_grad]
        optimiser = Soap if settings.optimiser == "soap" else torch.optim.AdamW
        self._optimiser = optimiser(parameters, settings.learning_rate)

        # A small crop is mostly border, and a frame is not.
        weights = torch.full((settings.crop, settings.crop), settings.border_weight, device=device)
        weights[_BORDER:-_BORDER, _BORDER:-_BORDER] = 1
        self._pixel_weights = weights / weights.mean()

    def step(self, progress: float) -> Statistics:
        settings, network = self._settings, self.network
        fixed_point = progress >= 1 or progress > 1 - settings.quantised_share + 1e-9
        if not fixed_point:
            network.encoder_formats = network.decoder_formats = []  # a run that was made longer
        elif not network.calibrated:
            network.calibrate(self._tensor(self._data.crops(*_CALIBRATION_SHAPE)))
        network.train(settings.batch_statistics and not fixed_point)

        pixels = self._tensor(self._batch())
        decoded, choice = self._parallel(pixels, fixed_point)
        squares = ((decoded - pixels) / self._data.peak).square()
        errors = (squares * self._pixel_weights).mean(dim=(1, 2, 3))
        logarithmic = settings.loss == "log-mse"
        distortion = (errors / _ERROR_FLOOR).log1p().mean() if logarithmic else errors.mean()
        loss = distortion + network.quantiser.loss(choice)
        if progress < settings.guided_share:
            loss = loss + ((choice.latents - self._guide(pixels)).square().mean() / _GUIDE_FLOOR).log1p()

        rate = self._rate(progress)
        settling = progress > 1 - _SETTLING_SHARE * settings.quantised_share
        self._descend(loss, rate * settings.learning_rate, settling)
        if network.quantiser.directional:
            importance = 1 / (1 + errors.detach() / _ERROR_FLOOR) if logarithmic else torch.ones_like(errors)
            network.quantiser.follow(choice, importance, _CODEBOOK_RATE * rate**0.5)
        entries_used = network.quantiser.revive(choice)
        if network.training:
            self._share_batch_statistics()
        self._steps += 1
        return Statistics(loss.item(), decibels(squares.mean().item()), entries_used)

    @torch.no_grad()
    def reconstruct(self, crops: Samples) -> NDArray[np.number]:
        self.network.eval()
        decoded = torch.cat([self.network(batch)[0] for batch in torch.split(self._tensor(crops), 4)])
        return decoded.permute(0, 2, 3, 1).cpu().numpy()

    def lower(self) -> Model:
        network = self.network
        if not network.calibrated:
            network = copy.deepcopy(network)
            network.calibrate(self._tensor(self._data.crops(*_CALIBRATION_SHAPE)))
        return lower(network)

    def state_dict(self) -> dict[str, Any]:
        return {
            "steps": self._steps,
            "network": self.network.state_dict(),
            "optimiser": self._optimiser.state_dict(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._steps = state["steps"]
        self.network.load_state_dict(state["network"])
        self._optimiser.load_state_dict(state["optimiser"])

    @torch.no_grad()
    def _start_codebook(self) -> None:
        network, pixels = self.network, self._tensor(self._data.crops(*_STARTING_SHAPE))
        if self._settings.guided_share:
            self._guide.fit(pixels)
            network.quantiser.start_from(self._guide(pixels))
        else:
            network.train(self._settings.batch_statistics)
            network.quantiser.start_from(network.quantiser.by_phase(network.latent(pixels)))

    def _batch(self) -> Samples:
        """This process's part of the batch."""
        settings = self._settings
        count = -(-settings.batch // distributed.world_size())
        if not settings.epoch_crops:
            return self._data.crops(count, settings.crop, settings.crop)
        first = (self._steps * distributed.world_size() + distributed.rank()) * count
        return self._data.epoch_crops(settings.epoch_crops, first, count, settings.crop, settings.crop)

    def _rate(self, progress: float) -> float:
        """The share of the full learning rate."""
        if not self._settings.decay:
            return 1.0
        return min(1, (self._steps + 1) / _WARM_UP_STEPS, (1 - progress) / _DECAYING_SHARE + _LEAST_RATE)

    def _descend(self, loss: Tensor, learning_rate: float, settling: bool) -> None:
        """While `settling`, weights stay put, and biases take up the error of rounding them."""
        for group in self._optimiser.param_groups:
            group["lr"] = learning_rate
        self._optimiser.zero_grad()
        torch.autograd.backward(loss)
        for name, parameter in self.network.named_parameters():
            if settling and name.endswith(".weight"):
                parameter.grad = None
        if self._settings.optimiser == "soap":
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self._optimiser.step()

    def _share_batch_statistics(self) -> None:
        for name, buffer in self.network.named_buffers():
            if "running" in name:
                buffer.copy_(distributed.mean(buffer))

    def _tensor(self, crops: Samples) -> Tensor:
        return torch.from_numpy(crops.astype(np.float32)).to(self._device).permute(0, 3, 1, 2)


def untrained_model(settings: PaperSettings, seed: int = 0) -> Model:
    """A model with random weights, scaled for noise: for sizing and testing hardware before training."""
    noise = np.random.default_rng(seed).integers(1 << settings.depth, size=(64, 64, settings.components))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return PaperTrainer(settings, CropSource.split([noise], settings.depth), torch.device("cpu")).lower()
