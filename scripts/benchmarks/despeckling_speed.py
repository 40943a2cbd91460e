"""The default despeckler's speed, beside scikit-image's total variation and a Lee filter."""

from functools import partial

import torch
from _despeckling import lee
from _report import best_time, table, write_page
from skimage.restoration import denoise_tv_chambolle

from torchsar import Despeckler
from torchsar.config import compose, instantiate
from torchsar.simulate import terrain

SIDE = 1024
SIDES = (256, 512, SIDE, 2048)


def scene(side: int) -> torch.Tensor:
    return terrain(side, looks=1, generator=torch.Generator().manual_seed(0))[0].pixels


if __name__ == "__main__":
    model, image = Despeckler(), scene(SIDE)
    plain = instantiate(compose("despeckle", ["energy=plain"]).model)
    logs = image[0].log().numpy()
    ours = {side: best_time(partial(model.despeckle, scene(side)), 3 if side <= SIDE else 1) for side in SIDES}
    others = {
        "torchsar, `energy=plain`": partial(plain.despeckle, image),
        "torchsar, the differentiable `model(image)`": partial(torch.no_grad()(model), image),
        "`denoise_tv_chambolle`, 200 iterations": partial(denoise_tv_chambolle, logs, 1.5, eps=0, max_num_iter=200),
        "`denoise_tv_chambolle`, stopping early as it does by default": partial(denoise_tv_chambolle, logs, 1.5),
        "Lee, 7 x 7, with SciPy": partial(lee(7), image[0].numpy()),
    }
    times = {"**torchsar, defaults**": ours[SIDE]} | {name: best_time(run, 2, False) for name, run in others.items()}
    write_page(
        __file__,
        "Despeckling speed",
        f"One simulated single-look float32 image of {SIDE} x {SIDE} pixels, in memory; the best of several runs, after"
        f" compiling. torchsar's time includes estimating the looks, and it uses {torch.get_num_threads()} thread(s);"
        " the peers use one.",
        table(
            ["Filter", "Seconds", "Against torchsar"],
            [[name, f"{time:.2f}", f"{time / ours[SIDE]:.2f}x"] for name, time in times.items()],
        ),
        "## Growth with size",
        table(
            ["Side", "Seconds", "Seconds per million pixels"],
            [[side, f"{time:.3f}", f"{time / side**2 * 1e6:.2f}"] for side, time in ours.items()],
        ),
    )
