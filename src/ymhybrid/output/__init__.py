"""A run's output: its history, plots, movies, ParaView time series and checkpoints."""
