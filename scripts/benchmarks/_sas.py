"""The boxes of clear seabed in the synthetic aperture sonar images."""

import csv

from _report import data_folder
from PIL import Image


def boxes():
    """Each box's file name, label and picture."""
    folder = data_folder() / "sas"
    with (folder / "boxes_model_labelled.csv").open() as table:
        for row in csv.DictReader(table):
            corners = [int(row[key]) for key in ("x0", "y0", "x1", "y1")]
            yield row["file"], row["label"], Image.open(folder / row["file"]).crop(corners)
