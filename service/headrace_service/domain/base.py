"""What every part of the domain shares."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

SECONDS_PER_HOUR = 3600
SECONDS_PER_DAY = 86_400
SECONDS_PER_YEAR = 365 * SECONDS_PER_DAY
MM3_PER_M3S_HOUR = 0.0036


class Model(BaseModel):
    """A message of the API. A field that a model lacks is refused, so none can be ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid")
