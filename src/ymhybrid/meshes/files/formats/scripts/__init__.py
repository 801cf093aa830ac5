"""Programs that `child_process.py` runs. Each defines `arrays`, and never imports ymhybrid."""
