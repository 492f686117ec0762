"""The law of a name's default probability given the factor, in layers.

The chance of having filled a layer lies between the same chance a period earlier, and that of the layer
below. The `passing` share says where. Any shares from 0 to 1 give a law free of arbitrage, and every such law
has some.
"""

import math

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.roots import guarded_newton
from bayescred.kernels.numerics.special import Array, dot

_MOST_STEPS, _MOST_LOG_FACTOR = 80, 40.0


@kernel
def filled_layers(defaulted: Array, chances: Array, levels: Array) -> Array:
    """By time, the expected share of each layer between two `levels` that lies below `defaulted`."""
    out, within = np.zeros((len(defaulted), levels.size - 1)), np.empty(levels.size - 1)
    layers = np.zeros(chances.size, np.int64)
    for t in range(len(defaulted)):
        within.fill(0.0)
        for j in range(chances.size):
            # A state moves few layers from one time to the next.
            p, layer = defaulted[t, j], layers[j]
            while layer > 0 and p < levels[layer]:
                layer -= 1
            while layer < levels.size - 2 and p >= levels[layer + 1]:
                layer += 1
            layers[j] = layer
            out[t, layer] += chances[j] * (p - levels[layer]) / (levels[layer + 1] - levels[layer])
            within[layer] += chances[j]
        above = 0.0
        for layer in range(levels.size - 2, -1, -1):
            out[t, layer] += above
            above += within[layer]
    return out


@kernel
def passed_layers(passing: Array) -> Array:
    """The chances, by time and layer."""
    out = np.empty(passing.shape)
    for t in range(len(passing)):
        below = 1.0
        for layer in range(passing.shape[1]):
            earlier = out[t - 1, layer] if t else 0.0
            below = earlier + passing[t, layer] * (below - earlier)
            out[t, layer] = below
    return out


@kernel
def held_passing(odds: Array, by_layer: Array, losses: Array) -> Array:
    """The shares with these odds, times the factor at each time that makes chances @ by_layer its loss."""
    passing, earlier, now = np.empty(odds.shape), np.zeros(by_layer.size), np.empty(by_layer.size)
    log_factor = 0.0
    for t in range(len(odds)):
        before, low, high = dot(earlier, by_layer), -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR
        for steps in range(_MOST_STEPS):
            factor, below, by_log, rise, slope = math.exp(log_factor), 1.0, 0.0, 1e-300, 1e-300
            for layer in range(by_layer.size):
                passing[t, layer] = share = odds[t, layer] * factor / (1 + odds[t, layer] * factor)
                gap = below - earlier[layer]
                by_log = share * (by_log + (1 - share) * gap)
                now[layer] = below = earlier[layer] + share * gap
                rise += by_layer[layer] * share * gap
                slope += by_layer[layer] * by_log
            miss = math.log(max(losses[t] - before, 1e-14) / max(rise, 1e-300))
            if abs(miss) < 1e-9 or high - low < 1e-9:
                break
            low, high = (log_factor, high) if miss > 0 else (low, log_factor)
            newton = log_factor + miss * rise / slope
            log_factor = guarded_newton(newton, low, high, steps)
        earlier[:] = now
    return passing


@inlined
def _hold_loss(passing: Array, chances: Array, held: Array, slopes: Array, to_earlier: Array) -> None:
    """Take from one time's slopes what its common factor undoes, in keeping chances @ held as it is."""
    own, own_earlier, from_above = np.empty(held.size), np.empty(held.size), 0.0
    for layer in range(held.size - 1, -1, -1):
        share, slope = passing[layer], held[layer] + from_above
        own[layer] = share * ((chances[layer - 1] if layer else 1.0) - chances[layer]) * slope
        from_above, own_earlier[layer] = share * slope, (1 - share) * slope
    undone = slopes.sum(axis=0) / (own.sum() + 1e-300)
    for layer in range(held.size):
        for i in range(undone.size):
            slopes[layer, i] -= undone[i] * own[layer]
            to_earlier[layer, i] -= undone[i] * own_earlier[layer]


@kernel
def passing_slopes(passing: Array, chances: Array, by_time: Array, by_layer: Array, held: Array) -> Array:
    """Of some sums in the logits of `passing`, by time, layer and sum.

    Each sum weighs a chance by two products of a factor `by_time` and one `by_layer`; these are by term, time
    or layer, and sum. Unless `held` is empty, the shares come from `held_passing` with it.
    """
    (times, layers), count = passing.shape, by_time.shape[2]
    out, from_later, from_above = np.empty((times, layers, count)), np.zeros((layers, count)), np.empty(count)
    for t in range(times - 1, -1, -1):
        from_above.fill(0.0)
        for layer in range(layers - 1, -1, -1):
            share, below = passing[t, layer], chances[t, layer - 1] if layer else 1.0
            by_logit = share * (below - chances[t, layer])
            for i in range(count):
                slope = by_time[0, t, i] * by_layer[0, layer, i] + by_time[1, t, i] * by_layer[1, layer, i]
                slope += from_later[layer, i] + from_above[i]
                from_above[i], from_later[layer, i] = share * slope, (1 - share) * slope
                out[t, layer, i] = by_logit * slope
        if held.size:
            _hold_loss(passing[t], chances[t], held, out[t], from_later)
    return out
