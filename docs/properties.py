"""An extension of Griffe, so that the reference has the docstrings of generated properties."""

import ast

import griffe


class GeneratedProperties(griffe.Extension):
    """Reads `A = _field("A", "Its docstring.")`, and the same for the history's `_column`."""

    def on_attribute_instance(self, *, node: ast.AST, attr: griffe.Attribute, **_: object) -> None:
        match node:
            case ast.Assign(
                value=ast.Call(ast.Name("_field" | "_column"), [_, ast.Constant(text)])
            ):
                attr.docstring = griffe.Docstring(text, parent=attr)
