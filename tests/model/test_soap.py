import torch

from vqframe.model.soap import Soap


def test_it_beats_adam_on_strongly_correlated_inputs():
    def final_loss(optimiser_type):
        torch.manual_seed(0)
        target, weights = torch.randn(3, 8), torch.zeros(3, 8, requires_grad=True)
        optimiser = optimiser_type([weights], 0.03)
        for _ in range(200):
            inputs = torch.randn(1, 64) + 0.03 * torch.randn(8, 64)
            optimiser.zero_grad()
            ((weights - target) @ inputs).square().mean().backward()
            optimiser.step()
        return (weights - target).square().mean().item()

    assert final_loss(Soap) < final_loss(torch.optim.Adam) / 10
