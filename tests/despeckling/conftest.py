import pytest

from torchsar.simulate import speckled, terrain


@pytest.fixture
def noisy(generator):
    """Single-look terrain `(1, 1, 40, 45)` with a target, a zero and a hole."""
    image = speckled(terrain((40, 45), looks=1, generator=generator)[1] * 4.0 + 1, generator=generator)
    image[10, 10], image[20, 20], image[30:33, 5:9] = 500, 0, float("nan")
    return image[None, None]
