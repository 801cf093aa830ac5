"""Exact solutions, to start a run from and to measure its error against.

Each function returns a `Solution`. All are in vacuum, with ε = μ = 1, and for su(2) unless they
say otherwise. ξ0, ξ1 and ξ2 are the basis of su(2), and Jacobi's elliptic function cn has the
parameter ½.

```python
wave = ym.solutions.nonlinear_wave()
problem = ym.YangMills(wave.mesh(8), wave.algebra, degree=3, **wave.options)
sim = ym.Simulation(problem, wave.A, wave.E, order=4)
sim.run(until=1)
assert wave.error(sim, relative=True) < 0.01
```
"""

from ymhybrid.solutions.cavity import cavity_mode, gauged_cavity_mode
from ymhybrid.solutions.closed_domains import charged_rotor, hedgehog, nonlinear_wave, oscillator
from ymhybrid.solutions.driven import hardcore3d
from ymhybrid.solutions.scalar import monopole, proca_wave
from ymhybrid.solutions.solution import Solution

__all__ = [
    "Solution",
    "cavity_mode",
    "charged_rotor",
    "gauged_cavity_mode",
    "hardcore3d",
    "hedgehog",
    "monopole",
    "nonlinear_wave",
    "oscillator",
    "proca_wave",
]
