import numba
import numpy as np
import pytest
import torch
from scipy import stats

from torchsar.kernels.categorical import exp2
from torchsar.kernels.lanes import WIDTH, load, store
from torchsar.kernels.random import stream, uniform, uniforms
from torchsar.randomness import draw_seed, noises, uniform_like


@numba.njit
def drawn(key, count):
    singly, in_lanes = np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(count):
        singly[i] = uniform(key, i)
    for i in range(0, count, WIDTH):
        store(in_lanes, i, uniforms(key, i))
    return singly, in_lanes


def test_streams_are_splitmix64():
    assert [stream(0, index) % 2**64 for index in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_numbers_are_uniform_and_independent_across_pixels_and_sweeps():
    (numbers, in_lanes), (next_sweep, _) = (drawn(stream(7, sweep), 2**19) for sweep in (0, 1))
    assert np.array_equal(numbers, in_lanes) and 0 <= numbers.min() < numbers.max() < 1
    assert stats.kstest(numbers, "uniform").pvalue > 1e-3
    for other in [next_sweep, *(np.roll(numbers, lag) for lag in (1, 2, 32, 65, 4096))]:
        cells = (numbers * 32).astype(int) * 32 + (other * 32).astype(int)
        assert stats.chisquare(np.bincount(cells)).pvalue > 1e-3


def test_large_tensors_get_the_same_numbers():
    for seed in range(4):
        numbers = uniform_like(torch.empty(2**16), torch.Generator().manual_seed(seed))
        assert np.array_equal(numbers, drawn(draw_seed(torch.Generator().manual_seed(seed)), 2**16)[0])


def test_the_fast_exponential_is_accurate_and_reaches_zero():
    @numba.njit
    def in_place(x):
        for i in range(0, len(x), WIDTH):
            store(x, i, exp2(load(x, i)))

    x = np.concatenate([np.linspace(-125, 0, 1000 * WIDTH - 3), [-127, -1e30, -np.inf]], dtype=np.float32)
    expected = np.where(x > -127, np.exp2(x, dtype=np.float64), 0)
    in_place(x)
    np.testing.assert_allclose(x, expected, rtol=3e-7)


@pytest.mark.parametrize("common", [False, True])
def test_the_first_numbers_of_each_row_are_those_of_the_whole(common, generator):
    like = torch.empty(3, 2, 1, 50)
    noise = next(noises(like, generator))._replace(common=common)
    whole = noise.uniform(like, 0)
    assert noise.uniform(like, 0, 7).equal(whole[..., :7])
    assert whole.flatten().equal(noise.uniform(like.flatten(1), 0).flatten())
