"""Utilities with no mathematics: argument checks, MPI, memory, files and logs."""
