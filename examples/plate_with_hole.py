"""A quarter of a wide plate with a hole, under tension. The stress at the hole is about three times the tension."""

import rbffd
from rbffd import Elasticity, Slip, Traction
from rbffd.geometry import Ball, Box

plate = Box([0, 0], [12, 12], name=["cuts", "end", "cuts", None]) - Ball([0, 0], 1)
cloud = rbffd.scatter(plate, lambda x: 0.07 * (x**2).sum(axis=1) ** 0.5)
conditions = {"cuts": Slip(), "end": Traction([100, 0]), "boundary": Traction(0)}
u = rbffd.solve(cloud, -Elasticity(210e3, 0.3, plane="stress"), 0, conditions)
u.write("plate_with_hole.vtu")
u.plot("plate_with_hole.png")

peak = u.stress([[0, 1]])[0, 0, 0]
print(f"The peak stress is {peak:.1f} MPa, and the cuts take the force {u.flux('cuts').round(3)}.")
error = abs(peak / 300 - 1)
