from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

from capelin_bayes.markov import chain


def problem(seed, steps=5, states=3):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 2, (1, steps, states)), rng.dirichlet(np.ones(states), (1, states))


def enumerated(emission, transition):
    _, steps, states = emission.shape
    paths = np.array(list(product(range(states), repeat=steps)))
    log_joint = emission[0, np.arange(steps), paths].sum(1) + np.log(transition[0, paths[:, :-1], paths[:, 1:]]).sum(1)
    return paths, log_joint - np.log(states)


@given(st.integers(0, 999), st.integers(1, 5), st.integers(2, 4))
def test_messages_match_all_paths(seed, steps, states):
    emission, transition = problem(seed, steps, states)
    paths, log_joint = enumerated(emission, transition)
    found, weight = chain.smooth(emission, transition), np.exp(log_joint - logsumexp(log_joint))
    assert found.log_likelihood[0] == pytest.approx(logsumexp(log_joint), abs=1e-10)
    np.testing.assert_allclose(found.smoothed[0], np.einsum("p,ptk->tk", weight, np.eye(states)[paths]), atol=1e-12)
    best, probability = chain.most_likely_path(emission, transition)
    assert best.tolist() == paths[weight.argmax()].tolist()
    assert probability == pytest.approx(weight.max())


def test_gradients_match_finite_differences():
    emission, transition = problem(0)
    found = chain.smooth(emission, transition)
    by_emission = approx_fprime(emission.ravel(), lambda x: chain.smooth(x.reshape(emission.shape), transition)[0][0])
    by_transition = approx_fprime(transition.ravel(), lambda x: chain.smooth(emission, x.reshape(1, 3, 3))[0][0])
    np.testing.assert_allclose(found.smoothed.ravel(), by_emission, atol=1e-5)
    np.testing.assert_allclose(found.transition_gradient.ravel(), by_transition, atol=1e-5)


def test_sampled_paths_follow_their_posterior():
    emission, transition = problem(1, 3, 2)
    _, log_joint = enumerated(emission, transition)
    filtered = chain.smooth(emission, transition).filtered.repeat(40_000, 0)
    drawn = chain.sample_paths(filtered, transition.repeat(40_000, 0), np.random.default_rng(0))
    shares = np.bincount(drawn @ [4, 2, 1], minlength=8) / len(drawn)
    np.testing.assert_allclose(shares, np.exp(log_joint - logsumexp(log_joint)), atol=0.01)


def test_two_states_have_closed_forms():
    transition = np.array([[0.8, 0.2], [0.5, 0.5]])
    np.testing.assert_allclose(chain.stationary_distribution(transition), [5 / 7, 2 / 7])
    np.testing.assert_allclose(chain.mean_passage_times(transition), [[7 / 5, 5], [2, 7 / 2]])
