import math

import pytest
import torch

from torchsar.simulate import seabed


def test_the_classes_differ_in_texture_and_not_in_brightness(generator):
    image, labels = seabed((256, 300), generator=generator)
    flat, ripple, rough = (image.intensity()[0][labels == index] for index in range(3))
    assert [float(part.mean()) for part in (flat, ripple, rough)] == pytest.approx([1, 1, 1], abs=0.2)
    assert flat.std() == pytest.approx(1, abs=0.05) and flat.std() < ripple.std() < rough.std()


def test_ripples_have_the_wavelength_and_direction_asked_for(generator):
    image, labels = seabed(256, generator, "ripple", wavelength=16, direction=30)
    power = torch.fft.rfft2(image.pixels[0] - image.pixels.mean()).abs()
    down, right = (int(index) for index in torch.unravel_index(power.argmax(), power.shape))
    assert (labels == 1).all()
    assert 256 / math.hypot(down, right) == pytest.approx(16, rel=0.15)
    assert math.degrees(math.atan2(down, right)) == pytest.approx(30, abs=8)
