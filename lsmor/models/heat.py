"""The stochastic heat equation."""

from lsmor import checks
from lsmor.errors import InputError
from lsmor.models.box import box_heat
from lsmor.system import System


def heat(
    n: int = 1024,
    hurst: float = 0.75,
    discretization: str = "spectral",
    *,
    diffusivity: float = 0.2,
    noise: float = 1.0,
    initial: float = 1.0,
    dimension: int = 2,
) -> System:
    """∂X/∂t = a ΔX + 1_Ω u + γ exp(−|ζ₁ − π/2| − ζ₂ − ζ₃) X ∘ dW/dt on [0, π]^d.

    X is zero on the boundary and starts as b ∏ cos ζ_i. The heater Ω is [π/4, 3π/4]^d, and the
    output is the mean of X outside it.

    Args:
        n: The order, rounded to a d-th power.
        hurst: The Hurst index.
        discretization: "spectral" (sines; N is dense) or "fd" (finite differences; sparse).
        diffusivity: a.
        noise: γ. Zero gives a system without noise.
        initial: b. Zero gives a system without an initial state.
        dimension: d, from 1 to 3.

    Raises:
        InputError: A parameter is out of range, or a spectral model is too large for memory.
    """
    if checks.count("dimension", dimension) > 3:
        raise InputError(f"dimension is {dimension}; give 1, 2 or 3.")
    return box_heat(
        checks.count("n", n),
        hurst,
        checks.choice("discretization", discretization, ("spectral", "fd")),
        int(dimension),
        checks.positive("diffusivity", diffusivity),
        checks.real("noise", noise),
        checks.real("initial", initial),
    )
