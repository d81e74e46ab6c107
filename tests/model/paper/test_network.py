import pytest
import torch
from torch import nn

from vqframe.model.paper.autoencoder import Autoencoder
from vqframe.model.paper.network import Network, end
from vqframe.model.paper.settings import PaperSettings
from vqframe.model.plan import Plan


def test_the_published_recipe_has_the_published_shape_and_settings():
    settings = Plan("paper", recipe="published").family_settings()
    assert (settings.crop, settings.batch, settings.epoch_crops) == (64, 64, 120_000)
    assert (settings.optimiser, settings.learning_rate, settings.decay) == ("adamw", 1e-4, False)
    assert (settings.gradient, settings.commitment, settings.patience) == ("straight-through", 0.25, 20)
    network = Autoencoder(settings)
    assert network.quantiser.codebook.shape == (1, 64, 256)
    assert (network.encoder.ending, network.decoder.ending) == ("hardswish", "hardsigmoid")
    for side in (network.encoder, network.decoder):
        assert [unit.residual for unit in side.units] == [True, False, True, False, True]


@pytest.mark.parametrize("ending", ["hardswish", "hardsigmoid"])
@torch.no_grad()
def test_folding_batch_norm_keeps_the_function_at_the_borders_too(ending):
    torch.manual_seed(0)
    network = Network(3, 5, ending, PaperSettings(width=6)).double().eval()
    for parameter in network.parameters():
        parameter += 0.2 * torch.randn_like(parameter)
    for norm in (x for x in network.modules() if isinstance(x, nn.BatchNorm2d)):
        norm.running_mean.normal_()
        norm.running_var.uniform_(0.5, 3)
    planes = [torch.randn(2, 3, 5, 7, dtype=torch.float64)]
    for layer in network.folded():
        planes.append(end(layer.ending, layer.total(planes)))
    assert planes[-1].std() > 0.05
    torch.testing.assert_close(planes[-1], network(planes[0]))
