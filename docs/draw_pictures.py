"""Draw the manual's pictures again: `python docs/draw_pictures.py [NAME ...]`, from the clone.

All of them take about half an hour on one core, of which `convergence` takes half.
"""

import shutil
import subprocess
import sys
from pathlib import Path

# For each picture: the arguments of python, and the file that they leave in the folder --out.
PICTURES = {
    "charge": ("examples/square.py", "charge.png"),
    "square": ("examples/square.py", "fields.png"),
    "cube": ("examples/cube.py", "slice.png"),
    "collision": ("examples/collision.py", "collision.png"),
    "interface": ("examples/interface.py", "interface.png"),
    "ring": ("examples/ring.py", "ring.png"),
    "spectral": ("examples/spectral.py", "spectral.png"),
    "vortices": ("examples/vortices.py", "vortices.gif"),
    "monopole": ("examples/monopole.py", "monopole.png"),
    "q_ball": ("examples/q_ball.py", "q_ball.png"),
    "chaos": ("examples/chaos.py", "charge.png"),
    "adaptive_vortices": ("examples/adaptive_vortices.py", "vortices.gif"),
    "moving_monopole": ("examples/moving_monopole.py", "monopole.png"),
    "string_network": ("examples/string_network.py", "strings.png"),
    "ringing_vortex": ("examples/ringing_vortex.py", "ringing.png"),
    "sphaleron": ("examples/sphaleron.py", "sphaleron.png"),
    "convergence": ("examples/convergence.py --full", "convergence.png"),
    "lattice": ("-m benchmarks lattice short", "lattice.png"),
}

if __name__ == "__main__":
    if unknown := set(names := sys.argv[1:] or PICTURES) - set(PICTURES):
        sys.exit(f"There is no picture {min(unknown)!r}. Choose from {', '.join(PICTURES)}.")
    folders = {}
    for name in names:
        command, result = PICTURES[name]
        if command not in folders:
            folders[command] = out = Path("out", "pictures", name)
            subprocess.run([sys.executable, *command.split(), "--out", out], check=True)
        source = folders[command] / result
        shutil.copy(source, Path(__file__).with_name("images") / (name + source.suffix))
