"""The stochastic wave equation."""

from math import pi

from lsmor import checks
from lsmor.errors import InputError
from lsmor.models.box import box_wave
from lsmor.system import System


def wave(
    n: int = 1000,
    hurst: float = 0.75,
    discretization: str = "spectral",
    *,
    damping: float = 2.0,
    noise: float = 2.0,
    initial: float = 1.0,
    window: float = 0.1,
) -> System:
    """X_tt + a X_t = X_ζζ + exp(−|ζ − π/2|) (u + γ X ∘ dW/dt) on [0, π].

    X is zero at both ends and starts at rest position with the velocity b cos ζ. The two outputs
    are the means of X and X_t over [π/2 − ε, π/2 + ε].

    Args:
        n: The order, rounded to an even number: positions first, then velocities.
        hurst: The Hurst index.
        discretization: "spectral" (sines, each position times its wavenumber; N is dense) or
            "fd" (finite differences; sparse, with a mass matrix).
        damping: a.
        noise: γ. Zero gives a system without noise.
        initial: b. Zero gives a system without an initial state.
        window: ε.

    Raises:
        InputError: A parameter is out of range, or a spectral model is too large for memory.
    """
    if checks.positive("window", window) > pi / 2:
        raise InputError(f"window is {window}; give at most π/2, half the string's length.")
    return box_wave(
        checks.count("n", n),
        hurst,
        checks.choice("discretization", discretization, ("spectral", "fd")),
        checks.real("damping", damping),
        checks.real("noise", noise),
        checks.real("initial", initial),
        float(window),
    )
