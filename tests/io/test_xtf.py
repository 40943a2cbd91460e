import pickle
import warnings

import numpy as np
import pytest
import torch

import torchsar
from torchsar import TorchsarError
from torchsar.io.xtf import read_xtf

pyxtf = pytest.importorskip("pyxtf")

SAMPLES, BOTTOM, MARK = 200, 40, 150


def recording(kinds=(1, 2), reversed_kinds=(1,), altitude=4.0, ranges=(20.0,) * 24):
    """Water out to 4 m, a seabed that fades with range, and a bright mark 15 m to port in the third ping."""
    rng, header = np.random.default_rng(0), pyxtf.XTFFileHeader()
    header.NumberOfSonarChannels = len(kinds)
    for channel, kind in zip(header.ChanInfo, kinds, strict=False):
        channel.TypeOfChannel, channel.BytesPerSample = kind, 2
    packets = [bytes(header)]
    for index, slant_range in enumerate(ranges):
        ping, metres = pyxtf.XTFPingHeader(), (np.arange(SAMPLES) + 0.5) * slant_range / SAMPLES
        ping.NumChansToFollow, ping.SensorPrimaryAltitude = len(kinds), altitude
        ping.NumBytesThisRecord = 256 + len(kinds) * (64 + 2 * SAMPLES)
        packets.append(bytes(ping))
        for number, kind in enumerate(kinds):
            samples = np.where(metres < 4, 20, 8000 / np.maximum(metres, 4)) * rng.uniform(0.8, 1.2, SAMPLES)
            if kind == 1 and index == 2:
                samples[np.abs(metres - 15.05).argmin()] = 60000
            channel = pyxtf.XTFPingChanHeader(ChannelNumber=number, SlantRange=slant_range, NumSamples=SAMPLES)
            packets += [bytes(channel), samples[:: -1 if kind in reversed_kinds else 1].astype("<u2").tobytes()]
    return b"".join(packets)


@pytest.fixture
def read(tmp_path):
    def written_and_read(content):
        (tmp_path / "line.xtf").write_bytes(content)
        return read_xtf(tmp_path / "line.xtf").pixels[0]

    return written_and_read


@pytest.mark.parametrize("kinds", [(1, 2), (2, 1)])
@pytest.mark.parametrize("reversed_kinds", [(), (1,), (1, 2)])
def test_port_is_left_and_the_water_is_no_data_however_they_are_stored(read, kinds, reversed_kinds):
    pixels = read(recording(kinds, reversed_kinds))
    water = (torch.arange(2 * SAMPLES) - SAMPLES + 0.5).abs() < BOTTOM
    assert torch.equal(pixels.isnan(), water.expand(24, -1))
    assert pixels.nan_to_num().argmax() == 2 * 2 * SAMPLES + SAMPLES - 1 - MARK
    assert (pixels[:, ~water].median(0).values - 1).abs().max() < 0.2  # it was five times brighter near than far


def test_an_altimeter_that_reads_short_is_corrected(read):
    assert read(recording(altitude=3.2)).isnan().sum() == 24 * 2 * BOTTOM


def test_without_an_altitude_nothing_is_masked(read):
    pixels = read(recording(altitude=0))
    assert pixels.isfinite().all() and pixels[2].argmax() == SAMPLES - 1 - MARK


def test_a_change_of_range_keeps_one_scale(read):
    pixels = read(recording(kinds=(1,), ranges=(40.0,) * 5 + (20.0,) * 19))
    assert pixels.shape == (24, 400) and pixels[10, :200].isnan().all()
    assert abs(int(pixels[2].nan_to_num().argmax()) - (399 - MARK)) <= 1


def test_an_index_beside_the_file_is_never_unpickled(read, tmp_path, monkeypatch):
    (tmp_path / "line.pyxtf_idx").write_bytes(pickle.dumps({}))
    monkeypatch.setattr(pickle, "load", lambda *_: pytest.fail("unpickled"))
    assert read(recording()).shape == (24, 2 * SAMPLES)


def test_a_truncated_file_gets_one_line(read):
    content, rng = recording(ranges=(20.0,) * 3), np.random.default_rng(0)
    whole = {1024 + pings * (len(content) - 1024) // 3 for pings in (1, 2)}
    for length in {0, 1023, 1024, 1030, *rng.integers(len(content), size=60).tolist()} - whole:
        with pytest.raises(TorchsarError, match=r"^\S+line\.xtf: [^\n]+$"):
            read(content[:length])


def test_an_altered_file_gives_an_image_or_one_line(read):
    content, rng, refused = recording(ranges=(20.0,) * 9), np.random.default_rng(0), 0
    for _ in range(200):
        altered = np.frombuffer(content, np.uint8).copy()
        altered[rng.integers(1400, size=12)] = rng.integers(256, size=12)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                assert read(altered.tobytes()).shape[1] <= 16 * SAMPLES
        except TorchsarError as error:
            assert "\n" not in str(error)
            refused += 1
    assert 0 < refused < 200


def test_a_real_recording(data):
    image = torchsar.read(data / "formats" / "sidescan.xtf")
    pixels = image.pixels[0]
    assert image.scale == "amplitude" and pixels.shape == (461, 2048)
    assert pixels[:, 960:1088].isnan().all() and pixels[:, :500].isfinite().all()
    for columns in (slice(20, 120), slice(500, 600), slice(1900, 2000)):
        assert pixels[:, columns].nanmedian() == pytest.approx(1, abs=0.1)
    assert (
        pixels[230:300, 1480:1540].median() < 0.3 < pixels[230:300, 508:568].median()
    )  # a wreck's shadow, to starboard


def test_each_channel_is_read_as_the_table_describes_it(read):
    """A sub-bottom channel comes first, the sides come in packets of their own, and starboard is signed bytes."""
    header, rng = pyxtf.XTFFileHeader(), np.random.default_rng(0)
    types = {0: "<u4", 1: "<u2", 2: "i1"}
    for (kind, dtype), info in zip(types.items(), header.ChanInfo, strict=False):
        info.TypeOfChannel, info.BytesPerSample, info.UniPolar = kind, np.dtype(dtype).itemsize, kind != 2
    header.NumberOfSonarChannels, samples = (
        3,
        {0: np.ones(64), 1: rng.integers(1, 60000, 64), 2: rng.integers(-40, 40, 64)},
    )
    content = bytes(header)
    for numbers in ((0, 2), (1,)):
        channels = [pyxtf.XTFPingChanHeader(ChannelNumber=number, NumSamples=64) for number in numbers]
        body = b"".join(bytes(c) + samples[c.ChannelNumber].astype(types[c.ChannelNumber]).tobytes() for c in channels)
        ping = pyxtf.XTFPingHeader()
        ping.NumChansToFollow, ping.NumBytesThisRecord = len(numbers), 256 + len(body)
        content += bytes(ping) + body
    assert read(content).tolist() == [[*samples[1], *abs(samples[2])]]
