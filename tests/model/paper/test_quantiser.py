import pytest
import torch

from vqframe.model.paper.quantiser import Quantiser
from vqframe.model.paper.settings import PaperSettings


def quantised(**settings):
    torch.manual_seed(0)
    quantiser = Quantiser(PaperSettings(embedding=4, **settings))
    torch.nn.init.normal_(quantiser.codebook)
    latent = torch.randn(2, 4, 3, 6, requires_grad=True)
    return quantiser, latent, *quantiser(latent, quantiser.codebook)


@pytest.mark.parametrize("phases", [1, 2])
def test_each_pixel_gets_the_nearest_entry_in_its_own_dimensions(phases):
    quantiser, latent, result, _ = quantised(phases=phases)
    for column in range(6):
        own = torch.arange(4).view(phases, -1)[column % phases]
        entries = quantiser.codebook[column % phases]
        expected = torch.zeros(4)
        expected[own] = entries[(entries - latent[1, own, 2, column]).norm(dim=1).argmin()]
        assert torch.equal(result[1, :, 2, column], expected)


def test_the_gradient_passes_straight_through():
    _, latent, result, _ = quantised()
    upstream = torch.randn_like(result)
    result.backward(upstream)
    assert torch.equal(latent.grad, upstream)


def test_the_directional_gradient_has_no_part_along_the_error():
    _, latent, result, _ = quantised(gradient="directional")
    result.backward(torch.randn_like(result))
    assert latent.grad.abs().mean() > 0.1
    assert (latent.grad * (result - latent)).sum(dim=1).abs().max() < 1e-4


def test_commitment_pulls_the_encoder_a_quarter_as_hard_as_the_codebook_is_pulled():
    quantiser, latent, result, choice = quantised()
    loss = quantiser.loss(choice)
    loss.backward()
    torch.testing.assert_close(loss, 1.25 * (result - latent).square().mean())
    torch.testing.assert_close(latent.grad.sum((0, 2, 3)), -0.25 * quantiser.codebook.grad.sum((0, 1)))


def test_following_at_full_rate_puts_an_entry_at_the_mean_of_its_latents():
    quantiser, _, _, choice = quantised(gradient="directional")
    token = choice.tokens.mode().values.item()
    quantiser.follow(choice, torch.ones(2), rate=1)
    torch.testing.assert_close(quantiser.codebook[0, token], choice.latents[choice.tokens == token].mean(0))
