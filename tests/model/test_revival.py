import torch

from vqframe.model.revival import Revival, count_tokens


def test_an_entry_is_replaced_after_twenty_idle_steps_running():
    revival, codebook, fresh = Revival(20), torch.zeros(64, 2), torch.full((5, 2), 7.0)
    without_1_and_2 = count_tokens(torch.tensor([0, *range(3, 64)]))
    without_1 = count_tokens(torch.tensor([0, *range(2, 64)]))
    for step in range(19):
        assert not revival(codebook, without_1 if step == 10 else without_1_and_2, fresh).any()
    assert revival(codebook, without_1_and_2, fresh).nonzero().tolist() == [[1]]
    assert codebook[1].tolist() == [7, 7] and codebook.count_nonzero() == 2
    assert not revival(codebook, without_1_and_2, fresh).any()
