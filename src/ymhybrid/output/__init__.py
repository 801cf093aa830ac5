"""Plots, ParaView series and checkpoints."""
