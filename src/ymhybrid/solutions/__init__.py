"""Exact solutions, to start a run from and to measure its error against.

wave = ym.solutions.nonlinear_wave()
problem = ym.YangMills(wave.mesh(8), wave.algebra, degree=3)
sim = ym.Simulation(problem, wave.A, wave.E)
sim.run(until=1)
wave.error(sim)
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
