"""The built-in models: the heat and wave equations of Jamshidi and Redmann."""

from lsmor.models.heat import heat
from lsmor.models.wave import wave

__all__ = ["heat", "wave"]
