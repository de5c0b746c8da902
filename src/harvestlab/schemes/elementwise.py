"""The paper's formulas for users: on numbers, on arrays, and in compiled code."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from harvestlab.schemes import formulas


def _elementwise(kernel: Any) -> Callable[..., Any]:
    formula = kernel.py_func
    ufunc = numba.vectorize(formula)
    signature = inspect.signature(formula)

    @functools.wraps(formula, assigned=("__name__", "__qualname__", "__doc__"))
    def function(*given: Any, **named: Any) -> Any:
        arguments = signature.bind(*given, **named).args
        with np.errstate(divide="ignore", invalid="ignore"):  # a gain may be zero
            return ufunc(*(np.multiply(own, np.float64(1)) for own in arguments))

    def in_compiled_code(*given: Any, **named: Any) -> Any:
        if any(isinstance(kind, numba.types.Array) for kind in given):
            return lambda *given: ufunc(*given)
        return formula

    overload(function, strict=False, jit_options={"error_model": "numpy"})(in_compiled_code)
    return function


oca = _elementwise(formulas.oca)
rca = _elementwise(formulas.rca)
relative_value = _elementwise(formulas.relative_value)
