import math

import pytest
import torch

from torchsar import TorchsarError
from torchsar.topics import GaborCodebook
from torchsar.topics.words import grey_words, relative_decibels


def test_words_are_steps_of_decibels_around_the_median():
    intensity = 7 * torch.tensor([0, 0.2, 0.5, 1, 2.5, 1e9, torch.nan, torch.inf]).reshape(1, 1, 1, -1)
    assert grey_words(relative_decibels(intensity), 16).flatten().tolist() == [0, 5, 6, 8, 9, 15, -1, -1]


def test_each_filter_answers_to_its_own_wave():
    rows, columns = torch.meshgrid(torch.arange(48), torch.arange(48), indexing="ij")
    for index in range(8):
        wavelength, angle = 4 * 2 ** (index // 4), math.pi * (index % 4) / 4
        wave = (2 * math.pi / wavelength * (columns * math.cos(angle) + rows * math.sin(angle))).cos()
        responses = GaborCodebook().responses(20 * (1 + wave[None] / 2).log10())[0, :, 24, 24]
        assert responses.argmax() == index
        assert responses[index].exp().item() == pytest.approx(0.25, rel=0.02)


def test_the_codebook_tells_two_textures_apart(generator):
    kinds = torch.arange(100) % 2
    features = 5 * kinds[:, None] + torch.randn(100, 8, generator=generator)
    codebook = GaborCodebook(2)
    codebook.fit(features)
    assert (codebook(features) ^ kinds).unique().numel() == 1
    with pytest.raises(TorchsarError, match="too few"):
        codebook.fit(features[:1])
