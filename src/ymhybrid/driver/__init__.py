"""`Simulation`, and the work behind its methods: the time loop, `relax` and `transfer`."""
