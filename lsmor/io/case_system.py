"""From a case's [model] to a system."""

from typing import Any

from lsmor import models
from lsmor.engine.runtime import together
from lsmor.errors import InputError
from lsmor.io.case_sections import MATRICES, ModelSection
from lsmor.system import System


def build_system(model: ModelSection, comm: Any) -> System:
    """The built-in model, or the system in the files. Collective over `comm`."""
    arguments = model.given()
    if model.name is not None:
        with together(comm):
            return getattr(models, arguments.pop("name"))(**arguments)
    if not model.is_files:
        raise InputError(
            'The case has no model. Under [model], set name = "heat" or "wave", or file to a '
            "matrix file, or A, B, C to one file each."
        )
    from lsmor.io.load import load_system

    return load_system(arguments.pop("file"), **arguments, comm=comm)
