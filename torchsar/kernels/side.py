"""Stabilised inverse diffusion on a region adjacency graph; see `multiscale.InverseDiffusion`.

The forces are frozen for one step, so that every region moves along a straight line and the moment at which two
neighbours meet is known. A merged region follows the area-weighted mean of its parts' lines: the forces between the
parts cancel, which is the paper's equation 14. Steps grow with the scale while the graph shrinks, so the whole
evolution costs a fixed number of passes over the pixels.
"""

import numpy as np

from .jit import kernel

_TABULATED = 256  # border lengths whose weight is looked up; a power for every border would be slow


@kernel(forceinline=True)
def _force(kind: int, gap: float) -> float:
    """`multiscale.FORCES[kind]` of a gap in units of the contrast. It is never zero, so all regions meet in the end."""
    if kind == 0:
        return 1.0
    if kind == 1:
        return 1 / np.sqrt(1 + gap)
    if kind == 2:
        return 1 / (1 + gap)
    if kind == 3:
        return 1 / (1 + gap) ** 2
    return np.exp(-min(gap, 40.0))


@kernel(forceinline=True)
def _root(parent: np.ndarray, region: int) -> int:
    while parent[region] != region:
        parent[region] = parent[parent[region]]
        region = parent[region]
    return region


@kernel
def _set_speeds(
    value: np.ndarray,
    area: np.ndarray,
    ends: np.ndarray,
    length: np.ndarray,
    kind: int,
    contrast: float,
    power: float,
    speed: np.ndarray,
) -> float:
    """Set `sum_j p_ij^power F(u_j - u_i) / m_i`. Returns the least time in which a border alone closes its gap."""
    bands = value.shape[1]
    weights = np.empty(_TABULATED)
    for pixels in range(_TABULATED):
        weights[pixels] = float(pixels) ** power
    speed[:] = 0
    soonest = np.inf
    for edge in range(len(ends)):
        a, b = ends[edge, 0], ends[edge, 1]
        square = 0.0
        for band in range(bands):
            square += (value[b, band] - value[a, band]) ** 2
        if square == 0:
            soonest = 0.0
            continue
        gap = np.sqrt(square / bands)
        weight = weights[length[edge]] if length[edge] < _TABULATED else float(length[edge]) ** power
        pull = weight * _force(kind, gap / contrast) / gap
        soonest = min(soonest, min(area[a], area[b]) / pull)
        for band in range(bands):
            flow = pull * (value[b, band] - value[a, band])
            speed[a, band] += flow
            speed[b, band] -= flow
    for region in range(len(value)):
        for band in range(bands):
            speed[region, band] /= area[region]
    return soonest


@kernel(forceinline=True)
def _meeting(value: np.ndarray, speed: np.ndarray, a: int, b: int, now: float) -> float:
    """When, from `now` on, the gap between two regions has closed along its present direction."""
    square, closing = 0.0, 0.0
    for band in range(value.shape[1]):
        rate = speed[b, band] - speed[a, band]
        gap = value[b, band] - value[a, band] + now * rate
        square += gap * gap
        closing -= gap * rate
    if square == 0:
        return now
    return now + square / closing if closing > 0 else np.inf


@kernel
def _merge(
    value: np.ndarray,
    speed: np.ndarray,
    area: np.ndarray,
    ends: np.ndarray,
    step: float,
    parent: np.ndarray,
    born: np.ndarray,
    pairs: np.ndarray,
    times: np.ndarray,
) -> int:
    """Merge the neighbours that meet within `step`, earliest first. Returns how many `pairs` and `times` it wrote."""
    for region in range(len(value)):
        parent[region], born[region] = region, 0
    # A merged region takes a new course, on which it may meet others: those get a further round.
    changed_in = np.zeros(len(value), np.int32)
    due, due_at = np.empty(len(ends), np.int32), np.empty(len(ends))
    merged = 0
    for turn in range(len(value)):
        count = 0
        for edge in range(len(ends)):
            a, b = _root(parent, ends[edge, 0]), _root(parent, ends[edge, 1])
            if a != b and max(changed_in[a], changed_in[b]) == turn:
                time = _meeting(value, speed, a, b, max(born[a], born[b]))
                if time <= step:
                    due[count], due_at[count] = edge, time
                    count += 1
        if count == 0:
            break
        for index in np.argsort(due_at[:count], kind="mergesort"):
            a, b = _root(parent, ends[due[index], 0]), _root(parent, ends[due[index], 1])
            a, b = min(a, b), max(a, b)
            time = _meeting(value, speed, a, b, max(born[a], born[b]))
            if a == b or time > step:
                continue
            area[a] += area[b]
            share = area[b] / area[a]
            for band in range(value.shape[1]):
                value[a, band] += share * (value[b, band] - value[a, band])
                speed[a, band] += share * (speed[b, band] - speed[a, band])
            parent[b], born[a], changed_in[a] = a, time, turn + 1
            pairs[merged, 0], pairs[merged, 1], times[merged] = a, b, time
            merged += 1
    return merged


@kernel
def _advance(
    value: np.ndarray, speed: np.ndarray, area: np.ndarray, first: np.ndarray, parent: np.ndarray, step: float
) -> int:
    """Move the surviving regions on by `step` and number them afresh. `parent` becomes each region's new number."""
    count = 0
    for region in range(len(value)):
        if parent[region] != region:
            parent[region] = parent[parent[region]]  # a parent comes before its child, so it is done already
            continue
        for band in range(value.shape[1]):
            value[count, band] = value[region, band] + step * speed[region, band]
        area[count], first[count], parent[region] = area[region], first[region], count
        count += 1
    return count


@kernel
def _join_borders(
    ends: np.ndarray, length: np.ndarray, number: np.ndarray, regions: int, other: np.ndarray, other_length: np.ndarray
) -> int:
    """Renumber the borders' ends, drop inner borders, and add up those between one pair. Returns their count."""
    stop = np.zeros(regions + 1, np.int32)
    for edge in range(len(ends)):
        a, b = number[ends[edge, 0]], number[ends[edge, 1]]
        ends[edge, 0], ends[edge, 1] = min(a, b), max(a, b)
        stop[min(a, b) + 1] += a != b
    for region in range(regions):
        stop[region + 1] += stop[region]
    for edge in range(len(ends)):  # a counting sort by the lower end
        a, b = ends[edge, 0], ends[edge, 1]
        if a != b:
            other[stop[a]], other_length[stop[a]] = b, length[edge]
            stop[a] += 1
    place = number  # no longer needed: now, where the latest border to each region was written
    place[:] = -1
    count = start = 0
    for a in range(regions):
        own = count
        for edge in range(start, stop[a]):
            b = other[edge]
            if place[b] >= own:
                length[place[b]] += other_length[edge]
            else:
                ends[count, 0], ends[count, 1], length[count], place[b] = a, b, other_length[edge], count
                count += 1
        start = stop[a]
    return count


@kernel
def evolve(
    value: np.ndarray,
    ends: np.ndarray,
    kind: int,
    contrast: float,
    power: float,
    growth: float,
    head_start: float,
    stop: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evolve samples `value` `(N, C)` with neighbours `ends` `(E, 2)` up to the scale `stop`. Both are overwritten.

    Each step is `growth * (scale + head_start)` long.

    Returns:
        The merges `(M, 2)`, as the first sample of each region; their scales `(M,)`, in order from step to step
        only; and the values `(N - M, C)` of the regions that are left, in the order of their first samples.
    """
    samples = regions = len(value)
    borders = len(ends)
    area, first = np.ones(samples), np.arange(samples).astype(np.int32)
    speed, born, parent = np.empty_like(value), np.empty(samples), np.empty(samples, np.int32)
    length, other, other_length = np.ones(borders, np.int32), np.empty(borders, np.int32), np.empty(borders, np.int32)
    pairs, scales = np.empty((samples, 2), np.int32), np.empty(samples)
    scale = 0.0
    while borders:
        u, v, graph, done = value[:regions], speed[:regions], ends[:borders], samples - regions
        soonest = _set_speeds(u, area, graph, length, kind, contrast, power, v)
        step = growth * max(scale + head_start, soonest)
        last = step >= stop - scale
        step = min(step, stop - scale)
        merged = _merge(u, v, area, graph, step, parent, born, pairs[done:], scales[done:])
        for index in range(done, done + merged):
            pairs[index, 0], pairs[index, 1] = first[pairs[index, 0]], first[pairs[index, 1]]
            scales[index] += scale
        regions = _advance(u, v, area, first, parent, step)
        if last:
            break
        if merged:
            borders = _join_borders(graph, length, parent[: len(u)], regions, other, other_length)
        scale += step
    return pairs[: samples - regions], scales[: samples - regions], value[:regions]
