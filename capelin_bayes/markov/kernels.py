"""Compiled recursions for one chain.

Throughout, `log_emission[t, k] = log p(x_t | s_t = k)` and `transition[i, j] = P(s_t+1 = j | s_t = i)`.
The first state is uniform.
"""

import numpy as np

from ..jit import kernel


@kernel(2, 2)
def messages(log_emission: np.ndarray, transition: np.ndarray) -> tuple:
    """The fields of `chain.Smoothing`, by the scaled forward-backward algorithm."""
    steps, states = log_emission.shape
    predicted, ratio = np.zeros((steps, states)), np.zeros((steps, states))
    backward, gradient = np.zeros((steps, states)), np.zeros((states, states))
    log_likelihood = 0.0
    for t in range(steps):
        top, scale = -np.inf, 0.0
        for j in range(states):
            mass = 1.0 / states if t == 0 else 0.0
            if t > 0:
                for i in range(states):
                    mass += predicted[t - 1, i] * ratio[t - 1, i] * transition[i, j]
            predicted[t, j] = mass
            if mass > 0:
                top = max(top, log_emission[t, j])
        for j in range(states):
            ratio[t, j] = np.exp(min(log_emission[t, j] - top, 700.0))
            scale += predicted[t, j] * ratio[t, j]
        for j in range(states):
            ratio[t, j] /= scale
        log_likelihood += top + np.log(scale)

    filtered, smoothed = np.zeros((steps, states)), np.zeros((steps, states))
    for t in range(steps - 1, -1, -1):
        for i in range(states):
            filtered[t, i] = predicted[t, i] * ratio[t, i]
            backward[t, i] = 1.0 if t == steps - 1 else 0.0
            if t < steps - 1:
                for j in range(states):
                    ahead = ratio[t + 1, j] * backward[t + 1, j]
                    backward[t, i] += transition[i, j] * ahead
                    gradient[i, j] += filtered[t, i] * ahead
            smoothed[t, i] = filtered[t, i] * backward[t, i]
    return log_likelihood, predicted, filtered, backward, smoothed, gradient
