import pytest
import torch

from scripts.benchmarks._euler import euler
from torchsar import TorchsarError
from torchsar.multiscale import FORCES, InverseDiffusion

FORMULAS = {
    "constant": lambda x: x**0,
    "inverse_root": lambda x: (1 + x) ** -0.5,
    "inverse": lambda x: 1 / (1 + x),
    "inverse_square": lambda x: (1 + x) ** -2,
    "exponential": lambda x: torch.e**-x,
}


@pytest.mark.parametrize(
    ("force", "shape", "border_power"),
    [*((force, (1, 1, 12), 1) for force in FORCES), ("inverse", (1, 4, 5), 1), ("inverse", (3, 3, 4), 0.7)],
)
def test_it_matches_a_small_step_solution(generator, force, shape, border_power):
    signal = torch.randn(shape, dtype=torch.float64, generator=generator)
    expected = euler(signal, lambda gap: FORMULAS[force](gap / 2), 0.4, 2e-4, border_power)
    assert 1 < len(expected[0].unique()) < signal[0].numel() - 1  # some merges, but not all
    for step, tolerance in ((0.1, 0.05), (0.001, 0.002)):
        evolved = InverseDiffusion(force, 2, border_power, step).evolve(signal, 0.4)
        torch.testing.assert_close(evolved, expected, atol=tolerance, rtol=0)


def test_two_plateaus_meet_when_the_closed_form_says():
    # The gap v obeys dv/dt = -(1/3 + 1/5) / (1 + v), so it closes from 2 at t = (v + v^2 / 2) 15 / 8.
    tree = InverseDiffusion(step=0.001)(torch.tensor([0.0] * 3 + [2.0] * 5))
    assert tree.scales.tolist() == pytest.approx([0] * 6 + [7.5], rel=2e-3)


@pytest.mark.parametrize("force", FORCES)
@pytest.mark.parametrize("spreads", [(1,), (1, 1, 1), (5, 1e-3)])
def test_it_conserves_the_mean_and_stays_in_range(generator, force, spreads):
    signal = torch.rand(len(spreads), 24, 31, dtype=torch.float64, generator=generator)
    signal *= torch.tensor(spreads)[:, None, None]
    signal[:, 5:9, :20] = torch.nan
    valid = ~signal[0].isnan()
    for scale in (0, 0.003, 0.03, 0.3, 3, 1e6):
        evolved = InverseDiffusion(force, step=0.3).evolve(signal, scale)
        assert torch.equal(evolved.isnan(), signal.isnan())
        before, after = signal[:, valid], evolved[:, valid]
        torch.testing.assert_close(after.mean(1), before.mean(1), atol=1e-12, rtol=0)
        assert (after.amin(1) >= before.amin(1)).all() and (after.amax(1) <= before.amax(1)).all()
    assert after.std(1).max() < 1e-12


def test_it_locates_a_noisy_step_edge(generator):
    signals = (torch.arange(200) >= 80) + 0.4 * torch.randn(20, 200, generator=generator)
    edges = torch.stack([(InverseDiffusion()(signal).cut(2) == 0).sum() for signal in signals])
    assert edges.median() == 80 and (edges - 80).abs().max() <= 4


def test_copies_of_one_band_evolve_as_that_band(generator):
    signal = torch.randn(9, 9, generator=generator)
    diffusion = InverseDiffusion()
    torch.testing.assert_close(diffusion.evolve(signal.expand(3, 9, 9), 0.5)[1], diffusion.evolve(signal, 0.5))


@pytest.mark.parametrize("signal", [torch.ones(1), torch.zeros(3, 4), torch.tensor([0, 1e20, -1e20, 1e-20])])
@pytest.mark.parametrize("force", ["constant", "exponential"])
def test_flat_tiny_and_extreme_signals_end_as_one_region(signal, force):
    assert not InverseDiffusion(force)(signal).cut(1).any()


@pytest.mark.parametrize("setting", [{"force": "linear"}, {"contrast": 0}, {"border_power": 2}, {"step": 0}])
def test_bad_settings_are_named(setting):
    with pytest.raises(TorchsarError, match=next(iter(setting))):
        InverseDiffusion(**setting)
