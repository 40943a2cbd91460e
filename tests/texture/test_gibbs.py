import itertools

import pytest
import torch
from scipy import stats
from torch._subclasses import FakeTensorMode

from torchsar import TorchsarError
from torchsar.texture import GibbsTexture
from torchsar.texture.conditional import surprise_map
from torchsar.texture.ring import make_ring

BACKENDS = ["tensor", "compiled"]


def random_texture(offsets, levels, generator):
    texture = GibbsTexture(offsets, levels).requires_grad_(False)
    for potentials in texture.parameters():
        potentials.normal_(0, 0.5, generator=generator)
    return texture


def energy(texture, image):
    """Equation 6, written out."""
    total = 0.0
    sites = {(r, c): level for r, row in enumerate(image) for c, level in enumerate(row) if level >= 0}
    singles, pairs = texture.singles.tolist(), texture.pairs.tolist()
    for (row, column), level in sites.items():
        total += singles[level]
        for family, (down, right) in enumerate(texture.offsets):
            if (other := sites.get((row + down, column + right))) is not None:
                total += pairs[family][level - other + texture.levels - 1]
    return total


def assert_drawn_from(states, energies, levels):
    codes = (states * levels ** torch.arange(states.shape[1] - 1, -1, -1)).sum(1)
    found, expected = codes.bincount(minlength=len(energies)), (-energies.double()).softmax(0) * len(codes)
    common = expected >= 5
    found, expected = ([*part[common].tolist(), float(part[~common].sum()) + 1] for part in (found, expected))
    assert stats.chisquare(found, expected).pvalue > 1e-3


@pytest.mark.parametrize("backend", BACKENDS)
def test_metropolis_matches_the_exact_distribution(backend, generator):
    # The diagonal offsets join sites that a checkerboard would update together.
    texture = random_texture([(0, 1), (1, 1), (1, -1), (0, 2)], 3, generator)
    images = torch.tensor(list(itertools.product(range(3), repeat=6))).view(-1, 2, 3)
    energies = torch.tensor([energy(texture, image) for image in images.tolist()])
    torch.testing.assert_close(texture(images), energies)
    samples = texture.metropolis(texture.noise((6000, 2, 3), generator), 40, generator, backend)
    assert_drawn_from(samples.flatten(1), energies, 3)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_lattice_without_borders_matches_its_exact_distribution(backend, generator):
    texture = random_texture([(0, 1), (1, 0)], 2, generator)
    states = torch.tensor(list(itertools.product(range(2), repeat=6)))
    energies = texture.singles[states].sum(1)
    for potentials, step in zip(texture.pairs, (1, 3), strict=True):
        energies += potentials[states - states.roll(-step, 1) + 1].sum(1)
    ring, samples = make_ring(texture.noise((2, 3), generator), texture.offsets, 2, backend), []
    for _ in range(3200):
        ring.sweep(texture.singles, texture.pairs, generator)
        samples.append(ring.image.flatten())
    assert_drawn_from(torch.stack(samples[::8]), energies, 2)


@pytest.mark.parametrize("backend", BACKENDS)
def test_no_data_stays_and_links_nothing(backend, generator):
    texture = GibbsTexture([(0, 1)], 2).requires_grad_(False)
    texture.pairs.copy_(torch.tensor([[3.0, 0.0, 3.0]]))
    samples = texture.metropolis(torch.tensor([[[0, -1, 0]]]).repeat(2000, 1, 1), 10, generator, backend)[:, 0]
    assert (samples[:, 1] == -1).all()
    assert (samples[:, 0] == samples[:, 2]).float().mean() == pytest.approx(0.5, abs=0.04)


def test_both_paths_count_the_same_histograms(known):
    texture, sample = known
    tensor, compiled = (make_ring(sample, texture.offsets, 8, backend).histograms() for backend in BACKENDS)
    torch.testing.assert_close(tensor, compiled)
    flat = sample.flatten()
    torch.testing.assert_close(tensor[1][0], (flat - flat.roll(-3) + 7).bincount(minlength=15) / len(flat))


def test_conditionals_follow_from_the_energy(generator):
    texture = random_texture([(0, 1), (2, -1)], 4, generator)
    image = texture.noise((1, 5, 6), generator)
    image[0, 2, 2] = -1
    found = surprise_map([texture], image)[0, 0]
    assert found[2, 2].isnan()
    for row, column in ((0, 0), (2, 3), (4, 1)):
        variants = image.repeat(4, 1, 1)
        variants[:, row, column] = torch.arange(4)
        torch.testing.assert_close(found[row, column], -(-texture(variants)).log_softmax(0)[image[0, row, column]])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("size", [(1, 1), (7, 301)])
def test_samples_come_in_any_size_and_repeat_with_the_seed(known, size, backend):
    first, second = (known[0].sample(size, torch.Generator().manual_seed(1), 2, backend=backend) for _ in range(2))
    assert first.shape == size and torch.equal(first, second) and 0 <= first.min() <= first.max() < 8


def test_samples_do_not_depend_on_the_thread_count(known):
    before, samples = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            samples.append(known[0].sample(512, torch.Generator().manual_seed(1), 3))
    finally:
        torch.set_num_threads(before)
    assert torch.equal(*samples)


def test_the_tensor_path_stays_on_its_device(generator):
    with FakeTensorMode(), torch.device("cuda"):
        texture = GibbsTexture([(0, 1), (2, -1)], 4)
    with texture.singles.fake_mode:
        assert texture.sample(8, generator, sweeps=1).device.type == "cuda"


@pytest.mark.parametrize("offsets", [[(0, 0)], [(1, 2), (-1, -2)], [(1.5, 0)], [3]])
def test_bad_offsets_are_refused(offsets):
    with pytest.raises(TorchsarError, match="offset"):
        GibbsTexture(offsets)
