"""Draw the figure of the README, docs/img/turtles.png."""

from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import jaxnnts as nnts

jax.config.update("jax_enable_x64", True)

degrees = np.degrees(nnts.datasets.turtles())
bic, aic = (nnts.select(degrees, 10, rule, period=360).best for rule in ("bic", "aic"))
boot = nnts.bootstrap(bic, degrees)

figure = Figure(figsize=(9.6, 3.7), layout="constrained")
grid = figure.add_gridspec(1, 2, width_ratios=(1.6, 1))
ax, rose = figure.add_subplot(grid[0]), figure.add_subplot(grid[1], projection="polar")

style = {"bins": 18, "color": "#176b87", "linewidth": 2.2}
nnts.plot.density(bic, degrees, ax=ax, label=f"order {bic.order}, best BIC", **style)
style_aic = {"color": "#d9622b", "linewidth": 1.8, "linestyle": "--"}
nnts.plot.density(aic, ax=ax, label=f"order {aic.order}, best AIC", **style_aic)
ax.set(xlabel=None, ylabel="density per degree")
ax.spines[["top", "right"]].set_visible(False)

nnts.plot.density(bic, degrees, ax=rose, orientation="compass", band=boot, **style)
rose.set(yticklabels=[])
rose.spines["polar"].set_color("0.7")
figure.suptitle("Directions of 76 turtles: two fits, and a 95% bootstrap band")

path = Path(__file__).parents[1] / "docs/img/turtles.png"
figure.savefig(path, dpi=160)
Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)  # Smaller.
