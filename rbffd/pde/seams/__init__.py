"""Seams: the interfaces between bodies, and pairs of periodic sides.

Each body is discretized as if its seams were insulated. A conservative row on a seam then lacks only the heat that
flows in through it, ∮ φ q. What flows out of one side flows into the other, so the rows of the nodes that are one
add up to the row of that node. Where the two sides have different facets, the rows of one side tell q, and
formulas along the seam carry it to the other.
"""
