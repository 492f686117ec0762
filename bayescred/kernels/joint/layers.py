"""The law of a name's default probability given the factor, in layers.

The chance of having filled a layer lies between the same chance a period earlier, and that of the layer
below. The `passing` share says where. Any shares from 0 to 1 give a law free of arbitrage, and every such law
has some.
"""

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array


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
def passing_slopes(passing: Array, chances: Array, by_time: Array, by_layer: Array) -> Array:
    """Of some sums in the logits of `passing`, by time, layer and sum.

    Each sum weighs a chance by two products of a factor `by_time` and one `by_layer`; these are by term, time
    or layer, and sum.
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
    return out
