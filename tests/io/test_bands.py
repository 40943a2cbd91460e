"""What bands are, and that models get the ones that they were fitted on."""

import json

import h5py
import numpy as np
import pytest
import safetensors.torch
import torch
from matplotlib import colormaps
from PIL import Image

import torchsar
from tests.io import products
from tests.io.products import ANGLE, BANDS, LAND, POWER, tiff
from torchsar import SarImage, TorchsarError, TorchsarWarning, io
from torchsar.inference import ICM
from torchsar.io import roles
from torchsar.likelihoods import Gamma, Wishart
from torchsar.models.file import _digest
from torchsar.models.inputs import FittedOn
from torchsar.priors import Potts

pytestmark = pytest.mark.filterwarnings("ignore::torchsar.TorchsarWarning")
GREY = (400 * np.sqrt(np.tile(POWER[0], (2, 2)))).clip(1, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        ("VV VH angle", "VV VH"),
        ("HHHH HVHV mask numberOfLooks rtcGammaToSigmaFactor", "HHHH HVHV"),
        ("Amplitude_VV Sigma0_VV Sigma0_VV_db Sigma0_VH elevation coh_IW1_VV", "Sigma0_VV Sigma0_VH"),
        ("VV_noise_removed Gamma0_VH_slope_corrected noise_lut_VV NDWI", "VV_noise_removed Gamma0_VH_slope_corrected"),
        ("VV VH VV-VH RVI Sigma0_VV_Contrast", "VV VH"),
        ("Area_1_VV VH_time_2 X-band", "Area_1_VV VH_time_2 X-band"),
        ("HH-VV HV HH+VV", "HH-VV HV HH+VV"),
        ("before after", "before after"),
        ("angle", "angle"),
    ],
)
def test_backscatter_is_told_by_its_name(names, kept):
    assert [names.split()[index] for index in roles.backscatter_bands(names.split())] == kept.split()


def test_an_angle_is_left_out_with_a_word_unless_it_is_asked_for(tmp_path, cli):
    path = tiff(tmp_path / "a.tif", [*(10 * np.log10(POWER)), ANGLE], [*BANDS, "angle"])
    run = cli("despeckle", path, "--out", tmp_path)
    assert "left out angle" in run.err and float(run.out.splitlines()[1].split()[1]) == pytest.approx(4.4, rel=0.1)
    assert io.open_image(tmp_path / "a.tif.despeckled.tif").band_names == ["VV", "VH"]
    assert np.array_equal(torchsar.read(path, band="angle").pixels[0], ANGLE)


def test_a_validity_mask_is_applied_and_mixed_scales_are_refused(tmp_path):
    assert np.array_equal(torchsar.read(tiff(tmp_path / "a.tif", [POWER[0], LAND], ["VV", "dataMask"])).valid, LAND)
    with pytest.raises(TorchsarError, match=r"mix amplitude and db; choose --band"):
        torchsar.read(tiff(tmp_path / "a.tif", POWER, ["VV_db", "VH_amplitude"]))


def test_parts_are_paired_by_name_among_other_bands_and_else_by_their_values(tmp_path):
    hh, hv, _ = products.scattering().values()
    names = ["i_HH", "i_HV", "Amplitude_HH", "q_HH", "q_HV"]
    named = tiff(tmp_path / "a.tif", [hh.real, hv.real, abs(hh), hh.imag, hv.imag], names)
    for path in (named, tiff(tmp_path / "b.tif", [hh.real, hh.imag, hv.real, hv.imag])):
        assert np.array_equal(torchsar.read(path).pixels, [hh, hv])


@pytest.fixture
def polarimetric(tmp_path):
    """One scene in every polarimetric form, and its T3."""
    channels = hh, hv, vv = products.scattering().values()
    vectors = {"T": np.stack([hh + vv, hh - vv, 2 * hv]) / np.sqrt(2), "C": np.stack([hh, np.sqrt(2) * hv, vv])}
    pairs, paths = [(i, j) for i in range(3) for j in range(i, 3)], []
    for letter, k in vectors.items():
        for i, j in pairs:
            z = k[i] * k[j].conj()
            for suffix, part in ({"": z.real} if i == j else {"_real": z.real, "_imag": z.imag}).items():
                products.envi(tmp_path / f"{letter}3" / f"{letter}{i + 1}{j + 1}{suffix}.bin", part)
        paths.append(tmp_path / f"{letter}3")
    names, channels = ["HH", "HV", "VV"], list(channels)
    terms = {names[i] + names[j]: channels[i] * channels[j].conj() for i, j in pairs}
    terms = {name: z.real if name[:2] == name[2:] else z for name, z in terms.items()}
    with h5py.File(tmp_path / "gcov.h5", "w") as file:
        file.update(terms | {"mask": LAND})
    (tmp_path / "S2").mkdir()
    (tmp_path / "S2" / "config.txt").write_text(f"Nrow\n{len(hh)}\n---\nNcol\n{hh.shape[1]}\n")
    for name, z in {"s11": hh, "s12": hv * 0.9, "s21": hv * 1.1, "s22": vv}.items():
        z.astype("<c8").tofile(tmp_path / "S2" / f"{name}.bin")
    paths += [tmp_path / "gcov.h5", tmp_path / "S2", products.uavsar(tmp_path, terms, "mlc")]
    return [*paths, tiff(tmp_path / "three.tif", [vv, hh, hv], ["VV", "HH", "VH"])]


def test_every_polarimetric_form_reaches_a_model_in_one_basis(polarimetric):
    images = list(map(torchsar.read, polarimetric))
    on_powers = torchsar.Segmenter(Gamma([1.0, 2.0]), Potts(1), ICM())
    for image in images:
        torch.testing.assert_close(image.convert("matrix"), images[0].pixels, atol=1e-5, rtol=1e-4)
        on_powers.fitted_on = FittedOn(["T22", "HV"])
        expected = torch.stack([images[0].pixels[1], images[0].pixels[2] / 2])
        torch.testing.assert_close(on_powers.batch(image)[0], expected, atol=1e-5, rtol=1e-4)
    np.testing.assert_allclose(images[2].intensity()[1], abs(products.scattering()["HV"]) ** 2, rtol=1e-4)


@pytest.mark.parametrize("method", ["wishart", "polsar"])
def test_a_fit_mixes_forms_and_labels_them_alike(polarimetric, tmp_path, cli, method):
    truth, out = tmp_path / "truth", tmp_path / "out"
    truth.mkdir()
    for path in polarimetric:
        np.save(truth / f"{path.stem}.npy", LAND)
    assert cli("fit", "--images", *polarimetric[3::-3], "--labels", truth, "--method", method, "--out", out).status == 0
    assert cli("segment", *polarimetric, "--model", out / "model.safetensors", "--out", out).status == 0
    scores = json.loads(cli("evaluate", out, truth, "--json").out)["per_image"]
    assert len(scores) == 6 and min(score["accuracy"] for score in scores.values()) > 0.96


def test_a_model_of_format_1_takes_complex_bands_as_it_was_fitted(polarimetric, tmp_path):
    torchsar.Segmenter(Wishart(torch.eye(3).expand(2, 3, 3) * 1.0), Potts(1), ICM()).save(path := tmp_path / "m")
    state = safetensors.torch.load_file(path)
    with safetensors.safe_open(path, "pt") as file:
        metadata = {key: value for key, value in file.metadata().items() if key != "fitted_on"}
    metadata |= {"format_version": "1", "sha256": _digest(metadata["structure"], state)}
    safetensors.torch.save_file(state, tmp_path / "old", metadata)
    model, image = torchsar.load(tmp_path / "old"), torchsar.read(polarimetric[-1])
    with pytest.warns(TorchsarWarning, match="older model file"):
        assert torch.equal(model.batch(image), model.batch(image.pixels))


def test_a_fit_aligns_bands_and_its_model_finds_them_by_name(tmp_path, cli):
    images = tiff(tmp_path / "a.tif", POWER, BANDS), tiff(tmp_path / "b.tif", POWER[::-1], ["Sigma0_VH", "Sigma0_VV"])
    assert cli("fit", "--images", *images, "--labels", tiff(tmp_path / "t.tif", LAND), "--out", tmp_path).status == 0
    model = torchsar.load(tmp_path / "model.safetensors").replace(solver=ICM())
    np.testing.assert_allclose(10 * model.likelihood.mean.detach().log10(), [[-19, -26], [-9, -16]], atol=0.3)
    assert json.loads(cli("info", tmp_path / "model.safetensors", "--json").out)["band_names"] == ["VV", "VH"]

    def given(*names):
        return model.batch(SarImage(torch.arange(len(names))[:, None, None], band_names=names)).flatten().tolist()

    assert given("hh", "vh", "vv") == [2, 1]
    with pytest.warns(TorchsarWarning, match="fitted on VV, VH, and was given HH, HV"):
        assert given("HV", "HH") == [1, 0]
    with pytest.warns(TorchsarWarning, match="taken in that order"):
        assert given("", "") == [0, 1]
    with pytest.raises(TorchsarError, match="fitted on VV, VH, and the image has VV"):
        given("VV")


def test_a_model_of_one_band_or_of_three_colours_keeps_taking_them(tmp_path, cli):
    Image.fromarray(colormaps["copper"](GREY, bytes=True)[..., :3]).save(tmp_path / "a.png")
    for bands, path, outputs in ((3, tmp_path / "a.png", 1), (1, products.layers(tmp_path), 5)):
        torchsar.Segmenter(Gamma(torch.tensor([[1.0] * bands, [9.0] * bands])), Potts(1), ICM()).save(tmp_path / "m")
        assert cli("segment", path, "--model", tmp_path / "m", "--out", tmp_path / str(bands)).status == 0
        assert len(list(tmp_path.glob(f"{bands}/*.labels.tif"))) == outputs


@pytest.mark.parametrize(("name", "suffix", "error"), [("jet", "png", 0), ("viridis", "png", 0), ("copper", "jpg", 5)])
def test_a_colour_map_is_inverted(tmp_path, name, suffix, error):
    Image.fromarray(colormaps[name](GREY, bytes=True)[..., :3]).save(path := tmp_path / f"a.{suffix}", quality=95)
    with pytest.warns(TorchsarWarning, match=f"colour map {name}"):
        (band,) = torchsar.read(path).pixels.numpy()
    assert np.abs(band - GREY).mean() <= error + 0.1
    assert len(torchsar.read(path, band="1,2,3").pixels) == 3


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_amber_and_marked_grey_are_one_band_and_a_composite_is_three(tmp_path, suffix):
    marked, level = np.dstack([GREY] * 3), GREY / 255
    marked[:9, :30, 0] = 255
    amber = (255 * np.dstack([level**0.8, level**1.1, level**2])).astype(np.uint8)
    composite = np.dstack([GREY, GREY[::-1], GREY[:, ::-1]])
    composite[:, :50] = 255
    for picture in (marked, amber, composite):
        Image.fromarray(picture).save(path := tmp_path / f"a.{suffix}", quality=95)
        pixels = torchsar.read(path).pixels.numpy()
        if picture is marked or picture is amber:
            assert len(pixels) == 1 and np.corrcoef(pixels.ravel(), GREY.ravel())[0, 1] > 0.99
    assert len(pixels) == 3
