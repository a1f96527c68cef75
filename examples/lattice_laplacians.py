"""Table 1 of Davydov's paper: the Laplacian on Z(d, r), with r^7 and cubic polynomials."""

import rbffd

table = {}
print(" d  r²    n  deficiency  freedom   E(w)  1-norm  condition")
for d in range(2, 6):
    for square in range(1, 5):
        points = rbffd.lattice_ball(d, square**0.5)
        table[d, square] = w = rbffd.stencil(points, rbffd.Laplacian(), kernel=rbffd.Polyharmonic(7), degree=3)
        condition = f"{w.condition:.1e}" if w.freedom else "-"
        print(
            f"{d:2} {square:3} {len(points):4} {w.deficiency:11} {w.freedom:8}",
            f"{w.error:6.1f} {w.stability:7.1f} {condition:>10}",
        )
