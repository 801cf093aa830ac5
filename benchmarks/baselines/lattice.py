"""The standard lattice schemes for su(2) and for the abelian Higgs model, in vectorised C.

Their errors are taken at their own sites or links, which flatters them. Only their steps are timed.
"""

import ctypes
import functools
import math
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

FLAGS = ["-O3", "-march=native", "-mprefer-vector-width=512", "-fopenmp-simd", "-shared", "-fPIC"]


@functools.cache
def compiled(source, *definitions):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "library.so"
        subprocess.run(["cc", *FLAGS, *definitions, source, "-o", path], check=True)
        return ctypes.CDLL(path)


class Lattice:
    def __init__(self, A0, E0, dim, n, length=np.pi):
        self.dim, self.n, self.h = dim, n, length / n
        self._inner = (..., *[slice(1, -1)] * dim)
        self._U, self._P = (np.zeros((dim, parts, *(n + 2,) * dim)) for parts in (4, 3))
        for i in range(dim):
            x, shape = self.midpoints(i), (3, *(n,) * dim)
            v = self.h / 2 * np.asarray(A0(x))[:, i].reshape(shape)
            angle = np.linalg.norm(v, axis=0)
            self._U[i][self._inner] = np.concatenate([[np.cos(angle)], np.sinc(angle / np.pi) * v])
            if E0 is not None:
                E = np.asarray(E0(x))[:, i].reshape(shape)
                turned = np.cross(v, E, axis=0)  # E lives mid-link, and P at the link's start
                self._P[i][self._inner] = -(E + turned + 2 / 3 * np.cross(v, turned, axis=0))
        self._library = compiled(Path(__file__).with_suffix(".c"), f"-DDIM={dim}", f"-DN={n}")
        for routine in (self._library.kick, self._library.drift):
            routine.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_double]

    def midpoints(self, i):
        """Those of the links along axis i, as an array of shape (3, links)."""
        x = np.zeros((3, self.n**self.dim))
        x[: self.dim] = self.h * np.indices((self.n,) * self.dim).reshape(self.dim, -1)
        x[i] += self.h / 2
        return x

    def A(self, i):
        """Its component i at those points."""
        link = self._U[i][self._inner].reshape(4, -1)
        angle = np.arctan2(np.linalg.norm(link[1:], axis=0), link[0])
        return 2 / self.h * link[1:] / np.sinc(angle / np.pi)

    def sites(self):
        return self.midpoints(0) - [[self.h / 2], [0], [0]]

    def E_squared(self):
        """At the sites, as the mean of the links on either side."""
        squares = np.square(self._P[self._inner]).sum(axis=1)
        return sum(E2 + np.roll(E2, 1, i) for i, E2 in enumerate(squares)).ravel() / 2

    def run(self, until):
        """The CPU seconds of the steps, and their number."""
        h, library, arrays = self.h, self._library, (self._U.ctypes.data, self._P.ctypes.data)
        steps = math.ceil(until * self.dim**0.5 / (0.95 * h))
        dt, start = until / steps, time.process_time()
        for k in range(steps):
            library.drift(*arrays, h * dt / (2 if k else 4))
            library.kick(*arrays, 2 * dt / h**3)
        library.drift(*arrays, h * dt / 4)
        return time.process_time() - start, steps


class HiggsLattice:
    """A square with natural sides. `data(x)` gives φ, π, A and E, each as a complex number."""

    def __init__(self, data, n, length):
        self.n, self.h = n, (h := length / n)
        self._fields = np.zeros((13, n + 2, n + 2))
        inner, links = self._fields[:, 1:-1, 1:-1], self._fields[5:].reshape(2, 4, n + 2, n + 2)
        phi, pi, *_ = (u.reshape(n, n) for u in data(self.sites()))
        inner[:4] = phi.real, phi.imag, pi.real, pi.imag
        for i, part in enumerate((np.real, np.imag)):
            *_, A, E = data(self.sites() + h / 2 * np.eye(3)[i, :, None])
            links[i, :2, 1:-1, 1:-1] = h * part([A, -E]).reshape(2, n, n)
        links[0, :, n], links[1, :, :, n] = 0, 0
        links[:, 2], links[:, 3] = np.cos(links[:, 0]), np.sin(links[:, 0])
        self._library = compiled(Path(__file__).with_name("higgs_lattice.c"), f"-DN={n}")
        for routine in (self._library.kick, self._library.drift):
            routine.argtypes = [ctypes.c_void_p] + [ctypes.c_double] * 2

    def sites(self):
        return self.h * (np.indices((self.n, self.n, 1)).reshape(3, -1) + 0.5)

    def size_of_phi(self):
        return np.hypot(*self._fields[:2, 1:-1, 1:-1]).ravel()

    def run(self, until):
        """The CPU seconds of the steps, and their number."""
        arguments = self._fields.ctypes.data, self.h
        steps = math.ceil(until * (8 / self.h**2 + 2) ** 0.5 / 1.9)
        dt, start = until / steps, time.process_time()
        for k in range(steps):
            self._library.drift(*arguments, dt if k else dt / 2)
            self._library.kick(*arguments, dt)
        self._library.drift(*arguments, dt / 2)
        return time.process_time() - start, steps
