from pathlib import Path

import pytest

from torchsar.processing.outputs import unique_names


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["a/HB1.000", "a/HB1.001"], ["HB1.000", "HB1.001"]),
        (["a/x.tif", "b/x.tif", "b/y.tif"], ["a__x.tif", "b__x.tif", "y.tif"]),
        (["p/vv/x.tif", "q/vv/x.tif"], ["p__vv__x.tif", "q__vv__x.tif"]),
        (["a/x.tif", "a/X.TIF"], ["x.tif", "2__X.TIF"]),
        (["a/x.tif", "b/x.tif", "c/a__x.tif"], ["data__a__x.tif", "b__x.tif", "c__a__x.tif"]),
    ],
)
def test_equal_names_are_told_apart(paths, names):
    assert unique_names([Path("/data") / path for path in paths]) == names
