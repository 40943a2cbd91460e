import io

import numpy as np
import pytest
import torch
from matplotlib import pyplot
from PIL import Image

from torchsar import Legend, Result, SarImage, display, simulate


def test_the_png_holds_each_panel_s_pixels(generator):
    rgb = torch.randint(256, (300, 211, 3), dtype=torch.uint8, generator=generator).numpy()
    sheet = np.asarray(Image.open(io.BytesIO(display.png([display.Panel("title", rgb)]))))
    assert np.array_equal(sheet[26:326, 8:219], rgb)


def test_no_data_has_a_colour_of_its_own():
    legend = Legend.of_values(range(40))
    assert len({*legend.colours, display.NO_DATA_COLOUR}) == 41
    labels = display.label_panel(torch.tensor([[-1, 39]]), legend).rgb
    assert labels[0].tolist() == [list(display.NO_DATA_COLOUR), list(legend.colours[39])]
    image = SarImage(torch.tensor([[torch.nan, 0, 1, 100]])).panels()[0].rgb
    assert image[0, :2].tolist() == [list(display.NO_DATA_COLOUR), [0, 0, 0]]


@pytest.mark.parametrize("shape", [(1, 1), (40, 3000), (2500, 70)])
def test_images_and_results_show_themselves(shape, generator):
    result = Result.from_marginals(torch.rand(1, 2, *shape, generator=generator), torch.ones(1, *shape, dtype=bool))
    for thing, panels in ((SarImage(simulate.speckle(shape, generator=generator)), 1), (result, 2)):
        assert Image.open(io.BytesIO(thing._repr_png_())).format == "PNG"
        figure = thing.plot()
        assert len(figure.axes) == panels
        pyplot.close(figure)
