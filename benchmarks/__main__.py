"""The benchmarks behind the docs. Run one as `python -m benchmarks NAME [PART ...]`.

`NAME --help` lists its options. Durations are rough, for an idle machine with a warm cache.
"""

import argparse
import importlib
import sys
import warnings

from benchmarks.harness.tables import say

NAMES = (
    *("lattice", "set_up", "steps", "extras", "adaptive"),
    *("gauss", "convergence", "distortion", "long_runs", "indicator"),
)


def load(name):
    """A benchmark's module, and its parts by name. Its `PARTS` has the minutes that each takes."""
    module = importlib.import_module(f"benchmarks.{name}")
    return module, {part.__name__: part for part in module.PARTS}


def summary(name):
    def line(label, minutes, documented):
        return f"{label:<17}{minutes:>4g} min  {documented.__doc__.splitlines()[0]}"

    module, _ = load(name)
    parts = [line(f"  {part.__name__}", minutes, part) for part, minutes in module.PARTS.items()]
    whole = line(name, sum(module.PARTS.values()), module)
    return "\n".join([whole, *parts]) if len(parts) > 1 else whole


def parse(name, arguments):
    """The chosen parts of a benchmark, and the options to call them with."""
    if name not in NAMES:
        raise SystemExit(f"There is no benchmark {name!r}. Choose from {', '.join(NAMES)}.")
    module, parts = load(name)
    parser = argparse.ArgumentParser(
        f"python -m benchmarks {name}",
        description=module.__doc__,
        epilog=summary(name),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all")
    parser.add_argument("--quick", action="store_true", help="each table's first case, made tiny")
    parser.add_argument(
        "--cases", nargs="+", metavar="TEXT", help="only cases whose names hold one"
    )
    parser.add_argument("--rounds", type=int, help="the turns that each contestant takes")
    if hasattr(module, "add_options"):
        module.add_options(parser)
    options = parser.parse_intermixed_args(arguments)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}. Choose from {', '.join(parts)}.")
    if options.rounds is not None and options.rounds < 1:
        parser.error("--rounds must be at least 1.")
    if options.quick:
        options.rounds = options.rounds or 1
    return [parts[part] for part in options.parts or parts], options


def main(name="--help", *arguments):
    if name in ("-h", "--help"):
        print(__doc__, *map(summary, NAMES), sep="\n")
        return
    parts, options = parse(name, arguments)
    if options.quick:
        say("A quick run. Meshes, degrees and times are cut down, whatever a case's name says.")
    # The benchmarks measure the errors that these warn of.
    warnings.filterwarnings("ignore", ".*does not resolve|The mesh has distorted")
    for part in parts:
        part(options)


if __name__ == "__main__":
    main(*sys.argv[1:])
