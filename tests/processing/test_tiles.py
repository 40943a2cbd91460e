import random

import torch

from torchsar.processing.tiles import plan_tiles


def random_plans():
    draw = random.Random(0)
    for _ in range(60):
        shape = draw.randint(1, 150), draw.randint(1, 150)
        reach, stride = draw.randint(0, 20), draw.choice([1, 4, 8])
        yield shape, reach, stride, plan_tiles(shape, draw.randint(12, 70), reach, stride)


def test_centres_cover_the_scene_once():
    for shape, _, _, tiles in random_plans():
        scene = torch.arange(shape[0] * shape[1]).view(shape)
        pieces = torch.cat([scene[tile.padded][tile.crop].flatten() for tile in tiles])
        assert torch.equal(pieces.sort().values, scene.flatten())


def test_padding_reaches_far_enough_and_keeps_blocks_aligned_with_every_edge():
    for shape, reach, stride, tiles in random_plans():
        for tile in tiles:
            for length, centre, padded in zip(shape, tile.centre, tile.padded, strict=True):
                assert padded.start <= max(centre.start - reach, 0)
                assert length >= padded.stop >= min(centre.stop + reach, length)
                assert padded.start % stride == (length - padded.stop) % stride == 0


def test_overview_pieces_make_the_thinned_scene():
    for shape, _, _, tiles in random_plans():
        scene = torch.arange(shape[0] * shape[1]).view(shape)
        overview = torch.full_like(scene[::7, ::7], -1)
        for tile in tiles:
            inside, among = tile.every(7)
            overview[among] = scene[tile.centre][inside]
        assert torch.equal(overview, scene[::7, ::7])
