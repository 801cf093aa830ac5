"""Choosing a mesh file's parser by its extension, or saying how to convert the file."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from ymhybrid.meshes.files.formats.abaqus import read_abaqus
from ymhybrid.meshes.files.formats.contents import Contents, Unreadable
from ymhybrid.meshes.files.formats.exodus import read_exodus
from ymhybrid.meshes.files.formats.gmsh import read_gmsh
from ymhybrid.meshes.files.formats.med import read_med
from ymhybrid.meshes.files.formats.medit import read_medit
from ymhybrid.meshes.files.formats.meshio_formats import MESHIO_FORMATS, read_with_meshio
from ymhybrid.meshes.files.formats.nastran import read_nastran
from ymhybrid.meshes.files.formats.netgen import read_netgen
from ymhybrid.meshes.files.formats.xdmf import read_xdmf


def _read_msh(path: Path) -> Contents:
    """Read Gmsh's format or ANSYS's, which share an extension."""
    with path.open("rb") as file:
        start = file.read(200).lstrip()
    ansys = start[:1] == b"(" and start[1:2].isdigit()
    return read_with_meshio(path, "ansys") if ansys else read_gmsh(path)


def _by_extension[T](table: dict[str, T]) -> dict[str, T]:
    return {extension: value for key, value in table.items() for extension in key.split()}


_PARSERS: dict[str, Callable[[Path], Contents]] = _by_extension(
    {
        ".msh": _read_msh,
        ".msh1 .msh2 .msh22 .msh3 .msh4 .msh40 .msh41": read_gmsh,
        ".xdmf .xmf": read_xdmf,
        ".e .exo .ex2 .exii .g .gen": read_exodus,
        ".med .rmed": read_med,
        ".mesh": read_medit,
        ".inp": read_abaqus,
        ".bdf .nas .fem": read_nastran,
        ".vol .vol.gz": read_netgen,
    }
)
_PARSERS |= {k: functools.partial(read_with_meshio, name=v) for k, v in MESHIO_FORMATS.items()}
_ADVICE = _by_extension(
    {
        ".geo .geo_unrolled .step .stp .iges .igs .brep .xao": "it is a geometry, and not a mesh. "
        "Mesh it with `gmsh -3 {name} -o {stem}.msh`, or with -2 for a surface.",
        ".sldprt .x_t .x_b .sat .ipt .catpart .fcstd .f3d .prt .dwg .dxf .3dm": "it is a CAD "
        "model, and not a mesh. Export it as STEP, and run `gmsh -3 {stem}.step -o {stem}.msh`.",
        ".unv .diff .p3d .wrl .ply2": "its format isn't supported. "
        "Convert it with `gmsh {name} -save -o {stem}.msh`.",
        ".pvtu .pvd .vtp .vtm .vts .vtr .vti .vtkhdf .case .foam .cas .neu": "its format isn't "
        "supported. Open it in ParaView, apply Merge Blocks or Clean to Grid, and save it as .vtu.",
        ".h5 .hdf5": "it holds only arrays. Pass the .xdmf file that describes them.",
        ".gz .zip .bz2 .xz": "it is compressed. Unpack it first.",
    }
)
_UNKNOWN = (
    "its name doesn't end in .msh, .xdmf, .vtu, .exo, .med, .mesh, .inp, .bdf, .vol or another "
    "extension that is known. Rename it, or convert it, with Gmsh to .msh or with ParaView to .vtu."
)


def parse(path: Path, tags: Sequence[Path]) -> Contents:
    extension = ".vol.gz" if path.name.lower().endswith(".vol.gz") else path.suffix.lower()
    if (parser := _PARSERS.get(extension)) is None:
        raise Unreadable(_ADVICE.get(extension, _UNKNOWN).format(name=path.name, stem=path.stem))
    if not path.stat().st_size:
        raise Unreadable("it is empty. Save it again.")
    if tags and parser is not read_xdmf:
        raise Unreadable("it holds its own groups. Pass `tags` only with an XDMF file.")
    return read_xdmf(path, tags) if tags else parser(path)
