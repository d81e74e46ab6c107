import torch

from tests.model.photos import crop_source
from vqframe.model.paper.guide import Guide
from vqframe.model.paper.settings import PaperSettings


def test_phases_get_different_components_and_together_keep_every_pixel():
    guide = Guide(PaperSettings(embedding=12, phases=4))
    pixels = torch.tensor(crop_source().crops(100, 4, 16), dtype=torch.float32).permute(0, 3, 1, 2)
    guide.fit(pixels)
    latents = guide(pixels)
    torch.testing.assert_close(latents[..., 0].std(dim=1), torch.full((4,), 1.2), atol=0.01, rtol=0)
    together = torch.cat(list(latents), dim=1)
    torch.testing.assert_close(together.T.corrcoef(), torch.eye(12), atol=0.01, rtol=0)
