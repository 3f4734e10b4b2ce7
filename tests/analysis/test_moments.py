import kronecker
import numpy as np
import pytest
import scipy.integrate
import scipy.sparse as sp
from support import random_system

import lsmor


@pytest.mark.parametrize("stiffness", [0, 3000])
def test_against_an_ode_solver(stiffness):
    system = random_system(4, hurst=0.5, noise=0.8)
    system = system.replace(A=system.A - np.diag([0, 0, 0, stiffness]))
    inverse, F, G = kronecker.ito_form(system)
    u = np.random.default_rng(0).standard_normal((5, 2))
    result = lsmor.moments(system, u, z=[2.0], horizon=0.5)

    def slope(t, state, value):
        m, S = state[:4], state[4:].reshape(4, 4)
        spread = F @ S + S @ F.T + sum(g @ (S + np.outer(m, m)) @ g.T for g in G)
        return np.r_[F @ m + inverse @ system.B @ value, spread.ravel()]

    state, C = np.r_[2 * system.X0[:, 0], np.zeros(16)], system.C
    for step, value in enumerate(u, start=1):
        options = {"args": (value,), "method": "LSODA", "rtol": 1e-11, "atol": 1e-13}
        state = scipy.integrate.solve_ivp(slope, (0, 0.1), state, **options).y[:, -1]
        np.testing.assert_allclose(result.mean[step], C @ state[:4], rtol=1e-7)
        variance = np.diag(C @ state[4:].reshape(4, 4) @ C.T)
        np.testing.assert_allclose(result.variance[step], variance, rtol=1e-7)
    np.testing.assert_allclose(result.times, np.linspace(0, 0.5, 6))


def test_a_large_system_meets_the_lognormal_law(engine):
    n = 3000
    a, C = -np.geomspace(1, 1e5, n), np.full(n, 1 / n)
    system = lsmor.System(sp.diags_array(a), 0.5 * sp.eye_array(n), C=C, X0=np.ones(n))
    result = lsmor.moments(system, steps=10, engine=engine)
    mean = np.exp(np.outer(result.times, a + 0.125)) @ C
    np.testing.assert_allclose(result.mean[:, 0], mean, rtol=1e-6)
    variance = mean**2 * np.expm1(0.25 * result.times)
    np.testing.assert_allclose(result.variance[:, 0], variance, rtol=1e-6)


def test_sampled_moments_converge_to_the_exact_ones():
    system = random_system(5, hurst=0.5, noise=0.6).replace(D=np.eye(2))
    exact = lsmor.moments(system, np.cos)

    def errors(samples):
        sampled = lsmor.statistics(system, np.cos, samples=samples)
        pairs = (sampled.mean, exact.mean), (sampled.variance, exact.variance)
        return np.array([np.abs(a - b).max() / np.abs(b).max() for a, b in pairs])

    assert (errors(10_000) < np.minimum([0.01, 0.05], errors(30) / 3)).all()


def test_without_noise_or_output_matrix():
    result = lsmor.moments(lsmor.System([[0, 1], [0, 0]], B=[0, 1], hurst=0.8), 1.0, steps=4)
    np.testing.assert_allclose(result.mean.T, [result.times**2 / 2, result.times], atol=1e-14)
    assert not result.variance.any()


def test_a_reduced_model_brings_its_own_grid():
    system = random_system(6, hurst=0.5)
    rom = lsmor.reduce(system, order=6, horizon=2.0, steps=7)
    reduced, full = lsmor.moments(rom, np.sin), lsmor.moments(system, np.sin, horizon=2, steps=7)
    np.testing.assert_allclose(reduced.variance, full.variance, atol=1e-10)


def test_refusals():
    with pytest.raises(lsmor.InputError, match=r"H = 1/2 or no noise.*statistics"):
        lsmor.moments(random_system(3, hurst=0.7))
    with pytest.raises(lsmor.InputError, match="random inputs"):
        lsmor.moments(random_system(3, hurst=0.5), np.ones((4, 10, 2)))
    with pytest.raises(lsmor.ComputationError, match="overflows"):
        lsmor.moments(lsmor.System([[900.0]], X0=[1]))
