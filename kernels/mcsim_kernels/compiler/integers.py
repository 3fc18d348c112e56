"""`min`, `max` and `int` for integers. Numba compiles its own anew for each type."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic


def _comparing(operator: str) -> Any:
    def choose(_typing: Any, x: Any, y: Any) -> Any:
        if not (isinstance(x, types.Integer) and isinstance(y, types.Integer)):
            return None
        if x.signed != y.signed:
            return None

        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            compare = builder.icmp_signed if x.signed else builder.icmp_unsigned
            return builder.select(compare(operator, *values), *values)

        kind = types.int64 if x.signed else types.uint64
        return kind(kind, kind), emit

    return intrinsic(choose)


smaller, larger = _comparing("<"), _comparing(">")
integer: Any = np.int64
