"""Colours of mirrors."""

import numpy as np
from scipy.special import expit

from simple.optics.colour import colour, colours_of_crystal, distinct_faces


def test_colours_of_known_mirrors():
    energies = np.linspace(1.5, 3.4, 200)
    for level, lightness, srgb in ((1.0, 100, 1), (0.184187, 50, 0.46633)):
        lab, rgb = colour(energies, np.full(200, level))
        np.testing.assert_allclose(lab, [lightness, 0, 0], atol=1e-3)
        np.testing.assert_allclose(rgb, srgb, atol=1e-4)
    lab, (red, green, blue) = colour(energies, 0.35 + 0.6 * expit((2.4 - energies) / 0.08))  # an edge like gold's
    assert lab[2] > 25 and red > green > blue
    assert colour(energies[:100], np.ones(100)) is None


def test_a_crystal_has_the_colour_of_its_mean_reflectivity_and_each_face_its_own():
    energies = np.linspace(1, 4, 61)
    yellow, grey = np.where(energies < 2.4, 0.9, 0.3), np.full(61, 0.5)
    grains, *faces = colours_of_crystal(energies, np.column_stack([grey, grey, yellow]))
    np.testing.assert_allclose(grains[0], colour(energies, (2 * grey + yellow) / 3)[0])
    np.testing.assert_allclose(faces[0][0], colour(energies, (grey + yellow) / 2)[0])
    np.testing.assert_allclose(faces[2][0], colour(energies, grey)[0], atol=1e-9)
    assert distinct_faces(np.array([lab for lab, _ in faces])) == [[0, 1], [2]]
    assert distinct_faces(np.array([grains[0]] * 3)) == []
