"""External fields, which hold a phase's order on the way to a system whose free energy is known."""

from typing import NamedTuple

import numpy as np

from fitting.simulator.geometry import Real, Vector, compiled, cross, dot, inlined
from fitting.simulator.moves import random_vector
from fitting.simulator.neighbours import Point, Rods, column, separation, tick_size


class Field(NamedTuple):
    """A rod's energy is the sum of the strengths times these five terms, in kT.

    They are sin^2 of its angle to the director, a periodic well for each layer, and the squares
    of its displacement from its site along x, y and z.
    """

    strengths: np.ndarray
    director: np.ndarray
    layers: int
    sites: np.ndarray  # as Rods.position


@inlined
def well(x: Real) -> Real:
    """From 0 in the middle of a layer to 1 between two, where x = +-1."""
    return x * x * (np.float32(2) - x * x)


@inlined
def terms(field: Field, i: int, at: Point, u: Vector, tick: Vector) -> tuple:
    """sin^2, the well and the displacement of rod i, put at `at` along u."""
    from_middle = np.int32(at[2] * field.layers + 2**31)  # overflow wraps it into one layer
    depth = well(np.float32(from_middle) * np.float32(2.0**-31))
    sine = cross(u, (field.director[0], field.director[1], field.director[2]))
    return dot(sine, sine), depth, separation(column(field.sites, i), at, tick)


@inlined
def energy(field: Field, i: int, at: Point, u: Vector, tick: Vector) -> float:
    tilt, depth, r = terms(field, i, at, u, tick)
    k = field.strengths
    return k[0] * tilt + k[1] * depth + k[2] * r[0] ** 2 + k[3] * r[1] ** 2 + k[4] * r[2] ** 2


@compiled
def field_allows(
    rods: Rods, field: Field, position: np.ndarray, axis: np.ndarray, counter: int
) -> np.ndarray:
    """The Metropolis test of each rod's trial move in the field."""
    n, tick = len(rods.listed), tick_size(rods.box)
    allowed = np.ones(n, np.bool_)
    if field.strengths.any():
        rise = np.empty(n, np.float32)
        for i in range(n):
            new = energy(field, i, column(position, i), column(axis, i), tick)
            rise[i] = new - energy(field, i, column(rods.position, i), column(rods.axis, i), tick)
        for i in range(n):
            chance = (random_vector(counter + i)[0] + np.float32(1)) * np.float32(0.5)
            allowed[i] = np.log(chance) < -rise[i]
    return allowed


@compiled
def mean_terms(rods: Rods, field: Field) -> np.ndarray:
    """The five terms per rod. Displacements are less their mean, which no contact feels."""
    n, tick = len(rods.listed), tick_size(rods.box)
    tilts = depths = x = y = z = xx = yy = zz = 0.0
    for i in range(n):
        tilt, depth, r = terms(field, i, column(rods.position, i), column(rods.axis, i), tick)
        tilts, depths = tilts + tilt, depths + depth
        x, y, z = x + r[0], y + r[1], z + r[2]
        xx, yy, zz = xx + r[0] ** 2, yy + r[1] ** 2, zz + r[2] ** 2
    return np.array([tilts, depths, xx - x * x / n, yy - y * y / n, zz - z * z / n]) / n
