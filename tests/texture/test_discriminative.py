import pytest
import torch
from torch._subclasses import FakeTensorMode

from torchsar import TorchsarError
from torchsar.simulate import speckle
from torchsar.texture import DiscriminativeTexture


@pytest.fixture(params=[0, 4], ids=["linear", "mixed"])
def likelihood(request, generator):
    likelihood = DiscriminativeTexture(3, windows=(1, 3), textures=request.param, brightness=False, levelling=15)
    likelihood.standardise(speckle((2, 1, 64, 64), generator=generator), generator)
    return likelihood


@pytest.mark.parametrize("shape", [(1, 1), (2, 37), (33, 18)])
def test_any_size_gives_normalised_energies_whatever_the_gain(likelihood, shape, generator):
    image = speckle((2, 1, *shape), generator=generator)
    energies = likelihood(image)
    torch.testing.assert_close((-energies).exp().sum(1), torch.ones(2, *shape))
    torch.testing.assert_close(likelihood(1e5 * image), energies, atol=1e-4, rtol=0)


def test_no_data_is_like_a_border_and_spoils_no_gradient(likelihood, generator):
    image = speckle((1, 1, 40, 64), generator=generator)
    image[..., 5:15, 5:15] = 0
    holed = image.index_fill(3, torch.arange(40, 64), torch.nan).requires_grad_()
    energies = likelihood(holed)
    assert energies[..., 40:].isnan().all()
    # The last two columns are interpolated towards the next block.
    torch.testing.assert_close(energies[..., :38], likelihood(image[..., :40])[..., :38], atol=1e-4, rtol=0)
    energies[..., :40].sum().backward()
    assert holed.grad.isfinite().all() and all(p.grad.isfinite().all() for p in likelihood.parameters())


def test_nothing_beyond_the_reach_matters(likelihood, generator):
    image = speckle((1, 1, 16, 200), generator=generator)
    start = (100 - likelihood.reach) // likelihood.stride * likelihood.stride
    tile = likelihood(image[..., start : 104 + likelihood.reach])
    torch.testing.assert_close(tile[..., 100 - start : 104 - start], likelihood(image)[..., 100:104])


def test_it_stays_on_its_device():
    with FakeTensorMode() as mode, torch.device("cuda"):
        likelihood, image = DiscriminativeTexture(3), torch.ones(1, 1, 20, 21)
    with mode, torch.no_grad():
        assert likelihood(image).device.type == "cuda"


@pytest.mark.parametrize("setting", [{"scales": [3]}, {"windows": [2]}, {"windows": []}, {"textures": -1}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        DiscriminativeTexture(2, **setting)
