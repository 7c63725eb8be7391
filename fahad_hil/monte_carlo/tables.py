"""From trials × points of records to the rows of a study's table."""

from typing import Any

import numpy as np

from fahad_hil.monte_carlo.catalogue import PAPER_SECONDS, Point, Study
from fahad_hil.monte_carlo.outcomes import Records
from fahad_hil.monte_carlo.scoring import paper_angles_deg, scores, scores_at_bound

Row = dict[str, Any]


def by_point(study: Study, records: Records) -> list[Row]:
    return [
        _place(point) | _accuracy(column) | _trust_and_cost(column)
        for point, column in zip(study.points(), records.T, strict=True)
    ]


def by_source(study: Study, records: Records) -> list[Row]:
    rows = []
    for point, column in zip(study.points(), records.T, strict=True):
        true_deg = np.column_stack(paper_angles_deg(column["true_uv"][0]))
        for source, (theta_deg, phi_deg) in enumerate(true_deg):
            place = {"setting": "source", "value": source + 1, "curve": point.curve.label}
            truth = _rounded({"theta_deg": theta_deg, "phi_deg": phi_deg})
            rows.append(place | truth | _accuracy(column, slice(source, source + 1)))
    return rows


def by_method(study: Study, records: Records) -> list[Row]:
    return [
        {"setting": "method", "value": point.curve.label, "curve": "measured"}
        | _rounded({"seconds": np.median(column["seconds"])})
        | {"paper_seconds": PAPER_SECONDS.get(point.curve.label)}
        | _accuracy(column)
        | _trust_and_cost(column)
        for point, column in zip(study.points(), records.T, strict=True)
    ]


def by_reconstruction(study: Study, records: Records) -> list[Row]:
    rows = []
    for point, column in zip(study.points(), records.T, strict=True):
        nse, bound = column["nse"], column["bound_nse"]
        figures = {"nse": nse.mean(), "median_nse": np.median(nse), "bound_nse": bound.mean()}
        rows.append(_place(point) | _rounded(figures))
    return rows


def _place(point: Point) -> Row:
    return {"setting": point.sweep.setting, "value": point.value, "curve": point.curve.label}


def _accuracy(column: Records, sources: slice = slice(None)) -> Row:
    true_uv, found_uv, bound = (column[field][:, sources] for field in ("true_uv", "found_uv", "bound"))
    at_bound = {f"bound_{name}": score for name, score in scores_at_bound(true_uv, bound).items()}
    return _rounded(scores(true_uv, found_uv) | at_bound)


def _trust_and_cost(column: Records) -> Row:
    """The share of trusted results, and the median cost: the planar array's size follows the random steps."""
    moves, captures, chains = np.median(column["cost"], axis=0).astype(int).tolist()
    trust = _rounded({"trusted_rate": column["trusted"].mean()})
    return trust | {"moves": moves, "captures": captures, "chains": chains}


def _rounded(figures: Row) -> Row:
    return {name: float(f"{figure:.4g}") for name, figure in figures.items()}
