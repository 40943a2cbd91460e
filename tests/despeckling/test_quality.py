"""The default despeckler against classical filters, by the benchmark's own measures."""

import runpy
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from torchsar import Despeckler

bench = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "scripts/benchmarks/_despeckling.py")))


@pytest.fixture
def ours():
    return bench.filter_of(Despeckler())


@pytest.mark.parametrize("looks", [1, 4])
def test_more_detail_survives_than_under_lee_or_a_quadratic_prior(looks, ours):
    chart = bench.Chart(looks, size=256)
    smoothing, kept = chart.smoothing(ours), chart.contrasts(ours)
    assert smoothing > 100
    assert (kept > chart.contrasts(chart.matched(bench.quadratic, smoothing))).all()
    assert (kept > chart.contrasts(chart.windowed(partial(bench.lee, looks=looks), smoothing))).all()


def test_psnr_and_flat_areas_on_sentinel_scenes(data, ours):
    noisy, clean = (bench.intensities(data / "despeckle" / name) for name in ("noisy", "clean"))
    results = list(map(ours, noisy))
    assert np.mean(list(map(bench.psnr, results, clean))) >= 23.9  # a quadratic prior reaches 23.2
    assert max(map(abs, map(bench.flat_mean_shift, results, noisy, clean))) < 0.02


def test_each_real_date_predicts_the_others_best(data, ours):
    dates = bench.intensities(data / "despeckle/real")
    best = np.min(
        [bench.date_errors(dates, peer(n)) for peer in (bench.lee, bench.boxcar) for n in bench.WINDOWS[:15]], 0
    )
    errors = bench.date_errors(dates, ours)
    assert (errors[:, 1] < best[:, 1]).all()  # in dB, on every date
    assert errors[:, 2].mean() < best[:, 2].mean()
