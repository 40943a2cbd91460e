import random

from torchsar.strips import strips


def test_strips_cover_once_and_are_padded_and_aligned():
    draws = random.Random(0)
    for _ in range(500):
        length, size, reach, stride, least = (draws.randint(1, most) for most in (200, 60, 20, 8, 60))
        rows, parts = list(range(length)), strips(length, size, reach, stride, least)
        assert [row for strip in parts for row in rows[strip.padded][strip.crop]] == rows
        for own, padded in parts:
            assert padded.start <= max(own.start - reach, 0) and padded.stop >= min(own.stop + reach, length)
            assert padded.start % stride == (length - padded.stop) % stride == 0
        assert len(rows[parts[-1].padded]) >= min(least, length)
