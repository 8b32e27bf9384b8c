from ._complex import Complex as Complex
from ._errors import AccuracyWarning as AccuracyWarning
from ._errors import InputWarning as InputWarning
