"""What counts as zero. The careful and the compiled path share these, so that they agree."""

NOISE = 16.0
"""A pivot within this many times the coordinates' relative error is that error."""

FLOOR = 2e-13
"""No smaller pivot is real, however exact the coordinates."""

COARSEST = 1e-3
"""Coordinates with a larger apparent rounding, relative to the stencil, are short but exact."""

GAP = 0.03
"""A pivot is put down to few digits only if it is this much smaller than those before it."""

FLAT = 1e3
"""An axis along which a stencil extends less than this many errors is not stretched to unit size."""

CONSISTENT = 1e-10
"""A polynomial's relative residual may always be this large."""

NEGLIGIBLE = 1e-12
"""A weight this much smaller than its row's largest is a zero with rounding on it."""

SOLVED, DOUBTFUL, INCONSISTENT, NOISY = range(4)
"""A row's status. Only the engine says DOUBTFUL; the careful path turns it into one of the others."""
