"""Simplices that are made only where they are wanted."""

import numpy as np

import rbffd
from rbffd.api.cloud import record_of
from rbffd.nodes import connectivity
from rbffd.nodes.graphs import mask


def test_a_patch_that_passes_over_nodes_grows_there_alone(monkeypatch):
    points = np.stack(np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 20, 4001)), axis=-1).reshape(-1, 2)
    cloud = record_of(rbffd.NodeCloud(points, np.flatnonzero((points % [1, 20] == 0).any(axis=1))))
    sizes, simplices_round = [], connectivity.simplices_round

    def counted(search, sides, patch, core):
        sizes.append(len(patch))
        return simplices_round(search, sides, patch, core)

    monkeypatch.setattr(connectivity, "simplices_round", counted)
    wanted = mask(21 * 2000 + np.array([2, 10, 18]), len(points))  # their links all lie along three lines
    corners = points[connectivity.Connectivity(cloud).triangulate(wanted).simplices]
    assert len(sizes) > 1 and max(sizes) < len(points) / 10
    assert np.ptp(corners[..., 0], axis=1).max() < 0.051
