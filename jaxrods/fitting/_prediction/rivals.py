"""Keeping a coexistence stable: every other phase must lie above the model's binodal.

Densities and pressures alone do not say that. A model that is a few per cent off can match them
all, and still lose a narrow phase or gain one that was never seen.
"""

import numpy as np

from jaxrods._phase import Phase
from jaxrods.fitting._inputs.rows import COEXISTENCE, RIVAL, STABILITY, Indices, Mask, Rows

# In kT. A rival's μ should be higher by the margin, and each width that it lacks is one error.
_MARGIN, _WIDTH = 0.002, 0.0005
_NEAR = 0.1  # in pressure; a rival is excused where the data has it level with one of the two


def rivals(
    rows: Rows, index: Indices, stable: Mask, phases: tuple[Phase, ...]
) -> tuple[Rows, Indices, Indices]:
    """A row for each other phase at each stable coexistence; those phases, and the rows' hosts."""
    each, (low, high) = np.arange(len(phases)), np.array([p.l_over_d_range for p in phases]).T
    wanted = (stable & (rows.kind == COEXISTENCE) & (rows.pressure > 0))[:, None]
    wanted = wanted & (index[0, :, None] != each) & (index[1, :, None] != each)
    for row in np.flatnonzero((rows.kind == STABILITY) & (np.abs(rows.mu) < rows.mu_err)):
        near = np.abs(rows.pressure / rows.pressure[row] - 1) < _NEAR
        near &= (rows.l_over_d == rows.l_over_d[row]) & np.isin(index, index[:, row]).any(axis=0)
        wanted[np.ix_(near, np.isin(each, index[:, row]))] = False
    host, phase = np.nonzero(
        wanted & (rows.l_over_d[:, None] >= low) & (rows.l_over_d[:, None] <= high)
    )
    found, none = Rows._make(x[..., host] for x in rows), np.full(len(host), np.nan)
    found = found._replace(
        kind=np.full(len(host), RIVAL),
        eta=np.stack([none, found.eta[0]]),  # a side that is not measured starts from the other
        pressure_err=none,
        mu=np.full(len(host), _MARGIN),
        mu_err=np.full(len(host), _WIDTH),
    )
    return found, np.stack([phase, np.full(len(host), -1)]), host
