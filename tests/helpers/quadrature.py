"""The mean of 1/p² over a cell, by Qhull and plain Gauss points. It shares nothing with the code under test."""

import itertools

import numpy as np
from scipy.spatial import ConvexHull, Voronoi


def wigner_seitz_corners(edges):
    lattice = np.array(list(itertools.product(range(-4, 5), repeat=3))) @ edges
    diagram = Voronoi(lattice)
    return diagram.vertices[diagram.regions[diagram.point_region[len(lattice) // 2]]]


def parallelepiped_corners(edges):
    return np.array(list(itertools.product((-0.5, 0.5), repeat=3))) @ edges


def gauss_points(corners, order):
    """Points and weights on cones from the origin to the triangles of the surface, which also tames 1/p² there."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    u, v, w = (np.stack(np.meshgrid(nodes, nodes, nodes, indexing="ij")).reshape(3, -1, 1, 1) + 1) / 2
    triangles = corners[ConvexHull(corners).simplices]
    a, b, c = triangles.swapaxes(0, 1)
    points = u * (a + v * (b - a) + v * w * (c - b))
    weights = np.outer(
        np.einsum("i,j,k", weights, weights, weights) * (u**2 * v).reshape((order,) * 3), abs(np.linalg.det(triangles))
    )
    return points.reshape(-1, 3), weights.ravel() / weights.sum()


class CellMean:
    def __init__(self, corners, order=24):
        radius = np.linalg.norm(corners, axis=1).max()
        self.rules = [(reach * radius, *gauss_points(corners, n)) for reach, n in ((np.inf, 4), (8, 8), (2.5, order))]
        self.known = {}

    def at(self, centre):
        label = tuple(centre.round(8))
        if label not in self.known:
            _, points, weights = [rule for rule in self.rules if np.linalg.norm(centre) < rule[0]][-1]
            self.known[label] = weights @ (1 / (centre @ centre + 2 * points @ centre + np.vecdot(points, points)))
        return self.known[label]

    def __call__(self, centres):
        return np.array([self.at(centre) for centre in centres])
