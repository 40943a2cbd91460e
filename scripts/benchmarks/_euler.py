"""The SIDE by Euler's method, written as directly as possible. The tests use it too."""

import numpy as np
import torch


def euler(signal, force, scale, step, border_power=1.0):
    """A small signal `(C, H, W)` at `scale`. Neighbours merge in the step in which their gap turns round."""
    u = signal.flatten(1).T.numpy().copy()
    index = np.arange(len(u)).reshape(signal.shape[1:])
    border = np.zeros((len(u), len(u)))
    border[index[:, :-1], index[:, 1:]] = border[index[:-1], index[1:]] = 1
    border, area, region = border + border.T, np.ones(len(u)), index.ravel()
    for _ in range(round(scale / step)):
        gap = u[None] - u[:, None]
        size = np.sqrt((gap**2).mean(2)) + np.eye(len(u))
        u = u + step * ((border**border_power * force(size) / size)[..., None] * gap).sum(1) / area[:, None]
        for i, j in np.argwhere((border > 0) & (((u[None] - u[:, None]) * gap).sum(2) <= 0))[:1]:
            join = np.delete(np.eye(len(u)), j, 0)
            join[i, j] = 1
            u, area = join @ (area[:, None] * u) / (join @ area)[:, None], join @ area
            border, region = join @ border @ join.T * (1 - np.eye(len(u))), join.argmax(0)[region]
    return torch.from_numpy(u[region].T).reshape(signal.shape)
