"""Whether a grid is fine enough for a basin (Orlandini and Moretti 2009, equation 13)."""


def smallest_reliable_basin(cell_size: float) -> float:
    """The area in m² that h ≤ 0.15·A^0.4 asks of a basin, for cells `cell_size` metres wide."""
    return float((cell_size / 0.15) ** 2.5)


def resolution_notes(area: float, cell_size: float, basin: str = "The basin") -> list[str]:
    """A warning if a basin of `area` m² is too small for its grid."""
    if area >= (needed := smallest_reliable_basin(cell_size)):
        return []
    return [
        f"{basin} has {area:,.0f} m², and cells of {cell_size:.4g} m need {needed:,.0f} m² "
        "(h ≤ 0.15·A^0.4). More than 10 % of it may be misplaced; use a finer DEM."
    ]
