"""Where a layer's pixels lie in napari's world."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Layer
from scipy.linalg import block_diag


@dataclass(frozen=True, eq=False)
class Placement:
    """A copy of a layer's transform and axis names, which another layer takes to lie exactly over it."""

    scale: np.ndarray
    translate: np.ndarray
    rotate: np.ndarray
    shear: np.ndarray
    affine: np.ndarray
    units: tuple[Any, ...]
    axis_labels: tuple[str, ...]

    @classmethod
    def of(cls, layer: Layer) -> Placement:
        parts = (layer.scale, layer.translate, layer.rotate, layer.shear, layer.affine.affine_matrix)
        scale, translate, rotate, shear, affine = (np.array(part, float) for part in parts)
        if shear.ndim == 1:  # napari keeps only what is above the diagonal
            above, shear = shear, np.eye(layer.ndim)
            shear[np.triu_indices(layer.ndim, 1)] = above
        return cls(scale, translate, rotate, shear, affine, tuple(layer.units), tuple(layer.axis_labels))

    @property
    def ndim(self) -> int:
        return len(self.scale)

    def cropped(self, index: Sequence[slice]) -> Placement:
        """The placement of ``data[index]``."""
        corner = [part.start for part in index[: self.ndim]]
        return replace(self, translate=self.translate + self.rotate @ self.shear @ (self.scale * corner))

    def with_leading_axis(self, label: str, unit: Any = "pixel") -> Placement:
        return Placement(
            np.r_[1.0, self.scale],
            np.r_[0.0, self.translate],
            block_diag(1.0, self.rotate),
            block_diag(1.0, self.shear),
            block_diag(1.0, self.affine),
            (unit, *self.units),
            (label, *self.axis_labels),
        )

    def apply(self, layer: Layer) -> None:
        """Each property that is set makes napari slice every layer again, so only those that differ are."""
        present = Placement.of(layer)
        for name, value in self.properties().items():
            if not np.array_equal(getattr(present, name), value):
                setattr(layer, name, value)

    def properties(self) -> dict[str, Any]:
        """The layer properties that give this placement."""
        return dict(vars(self))
