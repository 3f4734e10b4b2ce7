"""An oracle for second moments at H = 1/2, by n² × n² matrices."""

import numpy as np
import scipy.linalg

from lsmor.arrays import dense


def ito_form(system):
    """E⁻¹, F and the G_i of dx = F x dt + Σ G_i x dW_i."""
    inverse = np.eye(system.n) if system.E is None else np.linalg.inv(dense(system.E))
    G = [inverse @ dense(driver) for driver in system.N]
    return inverse, inverse @ dense(system.A) + sum(g @ g for g in G) / 2, G


def generator(F, G):
    identity = np.eye(len(F))
    return np.kron(F, identity) + np.kron(identity, F) + sum(np.kron(g, g) for g in G)


def abscissa(system):
    """The growth rate of the second moment."""
    return np.linalg.eigvals(generator(*ito_form(system)[1:])).real.max()


def gramian(system, loads, horizon):
    inverse, F, G = ito_form(system)
    K, start = generator(F, G), inverse @ dense(loads)
    moment = (start @ start.T).ravel()
    if np.isinf(horizon):
        return np.linalg.solve(-K, moment).reshape(F.shape)
    bordered = np.block([[K, moment[:, None]], [np.zeros((1, len(K) + 1))]])
    return scipy.linalg.expm(horizon * bordered)[:-1, -1].reshape(F.shape)
