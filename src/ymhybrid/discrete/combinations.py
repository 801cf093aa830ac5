"""Which options combine. docs/api.md has the same table."""

from ymhybrid.discrete.discretisation import Discretisation

_EXACT = "Use the default mass and multiplier_degree"
_NEED_EXACT_MASS = dict.fromkeys(
    ("higgs", "boundary_A", "relax", "enforce_gauss", "constrained=True"), _EXACT
)
# For each variant of the method, what it doesn't take, and what to do instead.
_REFUSED = {
    'family="broken"': {
        'hybrid="fields"': 'Use hybrid="charges", or family="full" on simplices',
        "petsc_options": "It solves no system, so leave them out",
        "constrained=True": 'Use family="full" or "trimmed", on simplices',
    },
    'mass="lumped"': _NEED_EXACT_MASS,
    "The nonconforming method": _NEED_EXACT_MASS,
}


def require(discrete: Discretisation, *features: str) -> None:
    """Refuse the first of these features that the discretisation doesn't take."""
    method = discrete.method
    applies = method.is_broken, method.lumped, discrete.multiplier_degree < method.H_hat_degree
    for (variant, refused), is_ours in zip(_REFUSED.items(), applies, strict=True):
        for feature in features * is_ours:
            if feature in refused:
                raise ValueError(f"{variant} does not combine with {feature}. {refused[feature]}.")


def require_constrainable(discrete: Discretisation, hybrid: str) -> None:
    require(discrete, "constrained=True")
    if hybrid != "off":
        raise ValueError(
            f'constrained=True does not combine with hybrid="{hybrid}". Its constraint force '
            "moves charge with no flux that D̂ could follow. Leave hybrid out, or constrained."
        )
