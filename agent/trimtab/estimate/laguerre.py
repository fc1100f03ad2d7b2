"""Laguerre functions, for whatever a move sets off and then passes (Chen and Ljung 2015).

    l_k(t) = exp(-a t) L_k(2 a t),    k = 0, 1, ...

with L_k the Laguerre polynomials. A network driven by the *moves* of a signal has the state
s(t) = sum of move_j l(t - t_j). It has no steady gain, so inverse response, ringing and the filling
of an inventory can be written as c . s(t) without touching the steady state.

Within one network, the functions that are sharp are also those that last. So there are three, and
a plant with a sharp kick is not taken to have a long tail, which would hide its steady gain.
"""

import numpy as np
from scipy.special import eval_laguerre

from trimtab.arrays import Array, as_array

NETWORKS = ((20.0, 2), (13.0, 12), (2.5, 3))
"""Each one's rate a, per window, and its number of functions n. The last dies out after about
2 n / a windows: a kick of two blocks, what settles in about a window, and a slower tail."""
TAIL = 2

_RATES = as_array([rate for rate, count in NETWORKS for _ in range(count)])
NETWORK = np.array([number for number, (_, count) in enumerate(NETWORKS) for _ in range(count)])
DEGREE = np.array([k for _, count in NETWORKS for k in range(count)])
"""Of each function."""
ORDER = len(DEGREE)


def functions(windows: Array) -> Array:
    """l(t), (times, ORDER), for times from zero."""
    at = np.minimum(_RATES * windows[:, None], 1e3)
    return as_array(np.exp(-at) * eval_laguerre(DEGREE, 2 * at))


def transitions(windows: Array) -> Array:
    """F for each time, such that s(t + time) = s(t) @ F while nothing moves."""
    values = functions(windows)
    first = values - np.roll(values, 1, axis=1) * (DEGREE > 0)
    apart = DEGREE - DEGREE[:, None]
    connected = (NETWORK[:, None] == NETWORK) & (apart >= 0)
    return as_array(first[:, (np.arange(ORDER) - DEGREE[:, None]).clip(0)] * connected)
