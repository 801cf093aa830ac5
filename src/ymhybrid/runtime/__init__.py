"""The process and its machine: argument checks, MPI, memory, files and logs. No mathematics."""
