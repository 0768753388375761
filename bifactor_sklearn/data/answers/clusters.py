"""Read the argument that says which cluster, such as a school, each row is from."""

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding, listing
from ...core.types import Vector
from .label_codes import codes_among_labels


def read_clusters(groups: Vector, weights: Array) -> tuple[Array, list[Finding]]:
    """Return each row's cluster (n,) in a form that can be sorted, and a finding if a label stands for no answer.

    Rows whose `weights` (n,) are zero do not count toward the finding.
    """
    # As objects, a NaN in a list of words stays a NaN.
    labels = pd.Series(np.ravel(np.asarray(groups, dtype=object)))
    if len(labels) != len(weights):
        raise ValueError(f"groups has {len(labels):,} labels, but X has {len(weights):,} rows: give one for each row.")
    is_missing = (labels.isna() | labels.isin([""])).to_numpy()
    if is_missing.any():
        raise ValueError(f"groups is missing for row {is_missing.argmax()}. Give it a cluster, or drop it.")

    # A user's own splitter may go by the labels, so numbers are left as they are.
    clusters = labels.infer_objects().to_numpy()
    if clusters.dtype == object:
        clusters, _ = pd.factorize(labels, sort=True)

    counted = labels[weights > 0]
    codes = codes_among_labels(counted.unique().tolist())
    # A label on one row alone joins no rows that do not belong together.
    codes = [code for code in codes if counted.isin([code]).sum() > 1]
    if not codes:
        return clusters, []
    message = (
        f"groups holds {listing(map(repr, codes))} in {counted.isin(codes).sum():,} rows, which seems to stand for no "
        "answer. It was taken as a cluster, so those rows are held out together and count as one draw in heldout_se. "
        "If their cluster is unknown, drop them, or give each a label of its own."
    )
    return clusters, [Finding("missing_code", message, kind="data")]
