"""Choosing a table's rows, and printing it in Markdown."""

from mpi4py import MPI


def chosen(cases, options):
    """The named cases that `--cases` picks. By default all, or with `--quick` the first."""
    if options.cases is None:
        return list(cases.items())[: 1 if options.quick else None]
    return [(name, case) for name, case in cases.items() if any(x in name for x in options.cases)]


def say(text):
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def header(title, *columns):
    say(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    say("| " + " | ".join(map(str, cells)) + " |")


def ms(seconds):
    return f"{1e3 * seconds:,.{(seconds < 0.1) + (seconds < 0.01)}f}"
