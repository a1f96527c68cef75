"""The base of the objects that may stand to the right of an array, as an operator does in ``array * Identity()``."""

import sys
from typing import TYPE_CHECKING

_XARRAY_ARITHMETIC = "xarray.core.dataarray", "_binary_op"


class RightOperand:
    """An object to which NumPy, pandas and xarray leave a product or a sum, instead of forming it entry by entry.

    Python then calls its ``__rmul__`` or ``__radd__`` with the whole array.
    """

    __array_ufunc__ = None
    __pandas_priority__ = 5000  # above that of a data frame

    if not TYPE_CHECKING:

        @property
        def __class__(self) -> type:
            # xarray has no such protocol: a DataArray gives way only to a few of xarray's own types. So the object
            # passes for one of them in the one method that asks, and for what it is everywhere else.
            caller = sys._getframe().f_back
            if caller and (caller.f_globals.get("__name__"), caller.f_code.co_name) == _XARRAY_ARITHMETIC:
                return getattr(sys.modules.get("xarray.core.groupby"), "GroupBy", type(self))
            return type(self)
