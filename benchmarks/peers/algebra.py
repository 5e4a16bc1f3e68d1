"""The few functions in which the cases are written. These are NumPy's, which serve vms and the checker."""

import numpy as np


class Algebra:
    sqrt, exp, sin, cos, cross = np.sqrt, np.exp, np.sin, np.cos, staticmethod(np.cross)

    def stack(self, *parts):
        return np.hstack(parts)

    def dot(self, a, b):
        return a @ b

    def squared(self, v):
        return self.dot(v, v)

    def norm(self, v):
        return self.sqrt(self.squared(v))

    def unit(self, v):
        return v * (1 / self.norm(v))

    def over_cube(self, v):
        """v / |v|³."""
        squared = self.squared(v)
        return v * (1 / (squared * self.sqrt(squared)))

    def shared(self, function, *parts):
        """`function(*parts)`, with each part evaluated once, even by a tool that does not see repeats."""
        return function(*parts)

    def gauss(self, elements, push):
        """The rates of (p, f, g, h, k, L) under a radial, transverse and normal acceleration, with μ = 1."""
        p, f, g, h, k, longitude = (elements[n] for n in range(6))
        cos, sin, root = self.cos(longitude), self.sin(longitude), self.sqrt(p)
        w = 1 + f * cos + g * sin
        radial, transverse, normal = root * push[0], root / w * push[1], root / w * push[2]
        twist, tilt = (h * sin - k * cos) * normal, (1 + h * h + k * k) / 2 * normal
        return self.stack(
            2 * p * transverse,
            sin * radial + ((w + 1) * cos + f) * transverse - g * twist,
            -cos * radial + ((w + 1) * sin + g) * transverse + f * twist,
            cos * tilt,
            sin * tilt,
            w * w / (p * root) + twist,
        )

    def cartesian(self, elements):
        """The position and velocity of (p, f, g, h, k, L), with μ = 1."""
        p, f, g, h, k, longitude = (elements[n] for n in range(6))
        cos, sin, size = self.cos(longitude), self.sin(longitude), 1 + h * h + k * k
        first = self.stack(1 + h * h - k * k, 2 * h * k, -2 * k) / size
        second = self.stack(2 * h * k, 1 - h * h + k * k, 2 * h) / size
        return self.stack(
            (first * cos + second * sin) * (p / (1 + f * cos + g * sin)),
            (second * (cos + f) - first * (sin + g)) / self.sqrt(p),
        )


NUMPY = Algebra()
