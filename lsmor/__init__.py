"""Model reduction for linear stochastic systems driven by fractional Brownian motion.

The names in ``__all__`` are the public interface; every module below is private. They load on
first use, so that importing lsmor is quick and starts neither MPI nor PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lsmor.version import __version__ as __version__

if TYPE_CHECKING:
    from lsmor import models as models
    from lsmor import plots as plots
    from lsmor.analysis.bounds import ErrorBound as ErrorBound
    from lsmor.analysis.bounds import error_bound as error_bound
    from lsmor.analysis.moments import Moments as Moments
    from lsmor.analysis.moments import moments as moments
    from lsmor.analysis.simulate import Paths as Paths
    from lsmor.analysis.simulate import simulate as simulate
    from lsmor.analysis.statistics import Statistics as Statistics
    from lsmor.analysis.statistics import statistics as statistics
    from lsmor.analysis.validate import Validation as Validation
    from lsmor.analysis.validate import validate as validate
    from lsmor.errors import ComputationError as ComputationError
    from lsmor.errors import InputError as InputError
    from lsmor.errors import LsmorError as LsmorError
    from lsmor.errors import LsmorWarning as LsmorWarning
    from lsmor.gramians.gramian import Gramian as Gramian
    from lsmor.gramians.gramian import gramian as gramian
    from lsmor.gramians.stability import is_stable as is_stable
    from lsmor.io.case import read_case as read_case
    from lsmor.io.export import export as export
    from lsmor.io.interop import from_control as from_control
    from lsmor.io.interop import from_pymor as from_pymor
    from lsmor.io.interop import to_control as to_control
    from lsmor.io.interop import to_pymor as to_pymor
    from lsmor.io.load import load_system as load_system
    from lsmor.io.vtk import write_vtk as write_vtk
    from lsmor.models.second_order import second_order as second_order
    from lsmor.noise import fbm_increments as fbm_increments
    from lsmor.reduction.file import load as load
    from lsmor.reduction.model import ReducedModel as ReducedModel
    from lsmor.report.page import write_report as write_report
    from lsmor.system import System as System
    from lsmor.workflow.reduce import reduce as reduce
    from lsmor.workflow.sweep.run import SweepResult as SweepResult
    from lsmor.workflow.sweep.run import sweep as sweep

_HOMES = {
    "ComputationError": "errors",
    "InputError": "errors",
    "LsmorError": "errors",
    "LsmorWarning": "errors",
    "System": "system",
    "ErrorBound": "analysis.bounds",
    "error_bound": "analysis.bounds",
    "Moments": "analysis.moments",
    "moments": "analysis.moments",
    "Paths": "analysis.simulate",
    "simulate": "analysis.simulate",
    "Statistics": "analysis.statistics",
    "statistics": "analysis.statistics",
    "Validation": "analysis.validate",
    "validate": "analysis.validate",
    "Gramian": "gramians.gramian",
    "gramian": "gramians.gramian",
    "ReducedModel": "reduction.model",
    "load": "reduction.file",
    "reduce": "workflow.reduce",
    "SweepResult": "workflow.sweep.run",
    "sweep": "workflow.sweep.run",
    "export": "io.export",
    "fbm_increments": "noise",
    "is_stable": "gramians.stability",
    "from_control": "io.interop",
    "from_pymor": "io.interop",
    "load_system": "io.load",
    "read_case": "io.case",
    "second_order": "models.second_order",
    "to_control": "io.interop",
    "to_pymor": "io.interop",
    "write_report": "report.page",
    "write_vtk": "io.vtk",
}
_MODULES = ("models", "plots")
__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"lsmor.{name}")
    if name in _HOMES:
        return getattr(import_module(f"lsmor.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'lsmor' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
