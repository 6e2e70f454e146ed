"""A report's images are those that matplotlib's own savefig makes."""

import io

import matplotlib.style
import numpy as np

import pyglmmtmb as pg
from pyglmmtmb.report.blocks import figure, with_images
from pyglmmtmb.report.plots.canvas import offscreen


def test_laying_out_beforehand_changes_no_byte(mixed):
    draw = pg.index(mixed, "year").plot
    look = {"svg.fonttype": "none", "svg.hashsalt": "pyglmmtmb"}
    png, svg = io.BytesIO(), io.BytesIO()
    with offscreen(), matplotlib.style.context(["default", look]):
        drawing = np.ravel(draw())[0].figure
        drawing.savefig(png, format="png", dpi=200, metadata={"Software": None})
        drawing.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    images = with_images(figure(draw, ""), ["png", "svg"]).body
    assert images == {"png": png.getvalue(), "svg": svg.getvalue()}
