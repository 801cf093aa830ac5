"""Utilities with no mathematics: argument checks, MPI, memory, index limits, files and logs."""
