import pytest
import torch

from torchsar import SarImage, Segmenter, TorchsarError, simulate
from torchsar.inference import MeanField
from torchsar.likelihoods import Gamma, Rayleigh
from torchsar.models import LargestRegions
from torchsar.priors import Potts, Prior

MEANS = torch.tensor([1.4, 10, 0.3])


def segmenter(likelihood=None, prior=None, **options):
    return Segmenter(likelihood or Gamma(MEANS), prior or Potts(), MeanField(), gain="median", **options)


@pytest.fixture
def chip(generator):
    return simulate.vehicle_chip(48, generator)[0]


def test_every_form_of_an_image_gives_one_result(chip, device):
    model, intensity = segmenter().to(device), chip.intensity()
    forms = [
        chip.pixels.to(device),
        1e-6 * intensity[None].to(device),
        intensity[0].numpy(),
        SarImage(intensity.sqrt(), "amplitude"),
        [SarImage(10 * intensity.log10(), "db")],
    ]
    for form in forms:
        torch.testing.assert_close(model.segment(form).probabilities, model(chip).exp(), atol=1e-3, rtol=0)


def test_rayleigh_is_single_look_gamma(chip):
    torch.testing.assert_close(segmenter(Rayleigh((MEANS / 2).sqrt()))(chip), segmenter()(chip), atol=2e-3, rtol=1e-4)


def test_no_data_gives_no_evidence_and_no_gradient(chip):
    model, intensity = segmenter(), chip.intensity()[None]
    framed = torch.nn.functional.pad(intensity, (4, 2, 2, 6), value=torch.nan).requires_grad_()
    log_p = model(framed)
    torch.testing.assert_close(log_p[..., 2:-6, 4:-2], model(intensity), atol=1e-4, rtol=1e-4)
    log_p.nansum().backward()
    assert log_p[..., :2, :].isnan().all() and framed.grad.isfinite().all() and not framed.grad[..., :2, :].any()


class Above(Prior):
    """Class 2 likes to lie above class 1."""

    def message(self, q):
        above, below = (torch.nn.functional.pad(q, (0, 0, shift, -shift)) for shift in (1, -1))
        return -3 * torch.stack([0 * q[:, 0], above[:, 2], below[:, 1]], 1)


@pytest.mark.parametrize(("turns", "direction"), [(1, "left"), (2, "down"), (3, "right")])
def test_a_directional_model_follows_the_look_direction(chip, turns, direction):
    model, pixels = segmenter(prior=Above(), look_direction="up"), chip.pixels.rot90(turns, (1, 2))
    expected = model(chip).rot90(turns, (2, 3))
    torch.testing.assert_close(model(SarImage(pixels, look_direction=direction)), expected)
    torch.testing.assert_close(model.replace(look_direction=direction)(pixels), expected)
    assert not torch.allclose(model(pixels), expected, atol=0.1)


def test_cleanup_keeps_known_labels(chip):
    known = torch.full((1, 48, 48), -1)
    known[0, 0, 0] = 1
    assert segmenter(cleanup=LargestRegions()).segment(chip, known=known).labels[0, 0, 0] == 1


def test_the_wrong_number_of_bands_is_refused(chip):
    with pytest.raises(TorchsarError, match="takes 2 band"):
        segmenter(Gamma([[1, 1], [2, 2]])).segment(chip)
