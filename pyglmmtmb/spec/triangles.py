"""The geometry of a mesh: where vertices go, how they are joined, and which triangle holds a point.

The layout follows sdmTMB's `make_mesh(cutoff=)`: records at least a cutoff apart, a ring a tenth
of their extent outside them, more vertices where triangles would be thin, and Delaunay's triangles.
"""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import NDArray

from ..errors import DataError
from .links import Floats

Corners = NDArray[np.int64]

# Lengths that differ by less than this share are equal, so that rounding decides no tie.
ROUNDING = 1e-9
_SMALLEST_ANGLE = np.radians(21)
_RING_SIDES = 16


def extent(points: Floats) -> float:
    return float(max(np.ptp(points[:, 0]), np.ptp(points[:, 1])))


def distinct(points: Floats) -> Floats:
    """Each position once, in order of x and then y."""
    ordered = np.sort(np.ascontiguousarray(points + 0.0).view(complex).ravel())
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return ordered[first].view(float).reshape(-1, 2)


def on_one_line(points: Floats) -> bool:
    if len(points) < 3:
        return True
    least, most = np.linalg.eigvalsh(np.cov(points.T))
    return bool(least <= 1e-12 * most)


def coinciding(vertices: Floats) -> tuple[int, int] | None:
    """The first two vertices that are too close to tell apart, if any are."""
    return min(
        scipy.spatial.KDTree(vertices).query_pairs(100 * ROUNDING * extent(vertices)), default=None
    )


def spread_out(points: Floats, apart: float, most: int) -> tuple[Floats, Floats]:
    """Take the point farthest from those taken, until none is `apart` away or there are `most`.

    Returns them with each one's distance when taken. Those never rise, so the answer for a larger
    `apart` is the start of this one. The points are as `distinct` gives them.
    """
    x, y = points.T.copy()
    squares = np.full(len(x), np.inf)
    taken: list[int] = []
    gaps: list[float] = []
    while len(taken) < most and (gap := np.sqrt(squares.max())) >= apart * (1 - ROUNDING):
        at = int(np.argmax(squares >= gap**2 * (1 - ROUNDING)))
        taken.append(at)
        gaps.append(gap)
        near = slice(*np.searchsorted(x, [x[at] - gap, x[at] + gap]))
        np.minimum(
            squares[near], (x[near] - x[at]) ** 2 + (y[near] - y[at]) ** 2, out=squares[near]
        )
    return points[taken], np.array(gaps)


def outermost(points: Floats) -> Floats:
    """The corners of the convex hull."""
    return distinct(points[scipy.spatial.ConvexHull(points - points[0]).vertices])


def ring(points: Floats, cutoff: float) -> Floats:
    """Vertices along a convex polygon around the points, about as far apart as it is from them."""
    margin = max(extent(points) / 10, cutoff)
    angles = np.arange(_RING_SIDES) * 2 * np.pi / _RING_SIDES
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    reach = np.array([(points @ normal).max() + margin for normal in normals])
    sides = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
    corners = np.linalg.solve(sides, np.column_stack([reach, np.roll(reach, -1)])[..., None])[
        ..., 0
    ]
    closed = np.vstack([corners, corners[:1]])
    along = np.append(0, np.cumsum(np.hypot(*np.diff(closed, axis=0).T)))
    stops = np.linspace(0, along[-1], round(along[-1] / margin), endpoint=False)
    return np.column_stack([np.interp(stops, along, coordinate) for coordinate in closed.T])


def without_thin_triangles(vertices: Floats, cutoff: float) -> Floats:
    """Add the circumcentres of thin triangles, where there is room (Delaunay refinement)."""
    origin = vertices.mean(axis=0)
    walls = scipy.spatial.ConvexHull(vertices - origin).equations
    while True:
        corners = vertices[delaunay(vertices)]
        legs = corners[:, 1:] - corners[:, :1]
        offsets = np.linalg.solve(2 * legs, (legs**2).sum(axis=2, keepdims=True))[..., 0]
        centres, radii = corners[:, 0] + offsets, np.hypot(*offsets.T)
        thin = _sides(corners).min(axis=1) < 2 * radii * np.sin(_SMALLEST_ANGLE)
        depth = -((centres - origin) @ walls[:, :2].T + walls[:, 2]).max(axis=1)
        wanted = np.flatnonzero(thin & (radii > cutoff * (1 + ROUNDING)) & (depth > radii / 2))
        if not len(wanted):
            return vertices
        for at in wanted[np.argsort(-np.round(radii[wanted] / cutoff, 6), kind="stable")]:
            if np.hypot(*(vertices - centres[at]).T).min() >= radii[at] * (1 - 1e-6):
                vertices = np.vstack([vertices, centres[at]])


def delaunay(vertices: Floats) -> Corners:
    """Delaunay's triangles, in a fixed order and without the flat ones along a straight edge."""
    # Four vertices on a circle can be joined in two ways: the units must not choose between them.
    scaled = np.round((vertices - vertices.min(axis=0)) / extent(vertices) * 2**34)
    triangles = np.unique(np.sort(scipy.spatial.Delaunay(scaled).simplices, axis=1), axis=0).astype(
        np.int64
    )
    return triangles[~_flat(vertices, triangles)]


def checked_triangles(numbers: Floats, vertices: Floats) -> Corners:
    """A user's triangles, counted from 0 even if they were counted from 1 as in R."""
    import shapely

    count = len(vertices)
    if numbers.shape[1] != 3 or (numbers != np.round(numbers)).any():
        raise DataError("triangles= must have three columns of whole numbers: rows of vertices=.")
    low, high = numbers.min(), numbers.max()
    if not ((low == 0 and high < count) or (low >= 1 and high == count)):
        raise DataError(
            f"triangles= holds numbers from {low:g} to {high:g}, but the {count} vertices count "
            f"from 0 to {count - 1}, or from 1 to {count}. Give the two tables of one mesh."
        )
    triangles = numbers.astype(np.int64) - int(high == count)
    advice = "Keep the vertices in their first order, or leave triangles= out to have them made."
    if (flat := _flat(vertices, triangles)).any():
        raise DataError(f"Row {flat.argmax()} of triangles= has no area. {advice}")
    shapes = shapely.polygons(vertices[triangles] - vertices[0])
    if shapely.area(shapes).sum() > shapely.union_all(shapes).area * (1 + 1e-7):
        raise DataError(f"Some of triangles= overlap, or are repeated. {advice}")
    return triangles


def interpolate(
    vertices: Floats, triangles: Corners, points: Floats
) -> tuple[scipy.sparse.csr_matrix, NDArray[np.bool_]]:
    """Each point's barycentric weights on the vertices, and whether it is in no triangle."""
    order = np.argsort(points[:, 0])
    x, y = points[order, 0], points[order, 1]
    slack = 10 * ROUNDING * extent(vertices) + 1e-14 * np.abs(vertices).max()
    holder = np.zeros(len(x), dtype=np.intp)
    shares = np.zeros((len(x), 3))
    # How far inside its triangle a point is: the deepest wins, and the slack allows for rounding.
    depths = np.full(len(x), -slack)
    corners = vertices[triangles]
    for number, (corner, heights) in enumerate(zip(corners, _heights(corners), strict=True)):
        (left, bottom), (right, top) = corner.min(axis=0) - slack, corner.max(axis=0) + slack
        start, stop = np.searchsorted(x, [left, right])
        near = start + np.flatnonzero((y[start:stop] >= bottom) & (y[start:stop] <= top))
        inverse = np.linalg.inv((corner[1:] - corner[0]).T)
        others = inverse @ np.array([x[near] - corner[0, 0], y[near] - corner[0, 1]])
        found = np.vstack([1 - others[0] - others[1], others])
        depth = (found * heights[:, None]).min(axis=0)
        better = depth > depths[near]
        held = near[better]
        holder[held], depths[held], shares[held] = number, depth[better], found.T[better]
    shares[shares < ROUNDING] = 0
    sums = shares.sum(axis=1)
    shares /= np.where(sums > 0, sums, 1)[:, None]
    back = np.empty_like(order)
    back[order] = np.arange(len(x))
    weights = scipy.sparse.csr_matrix(
        (shares[back].ravel(), triangles[holder[back]].ravel(), 3 * np.arange(len(x) + 1)),
        shape=(len(x), len(vertices)),
    )
    weights.eliminate_zeros()
    weights.sort_indices()
    return weights, sums[back] == 0


def with_midpoints(vertices: Floats, triangles: Corners) -> Floats:
    """Add the middle of long sides, at most one to a triangle: about as many again."""
    pairs = np.sort(triangles[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2), axis=1)
    edges, sides = np.unique(pairs, axis=0, return_inverse=True)
    sides = sides.reshape(-1, 3)
    lengths = np.round(np.hypot(*np.diff(vertices[edges], axis=1)[:, 0].T) / extent(vertices), 8)
    split = np.zeros(len(edges), dtype=bool)
    for edge in np.argsort(-lengths, kind="stable"):
        split[edge] = not split[sides[(sides == edge).any(axis=1)]].any()
    return np.vstack([vertices, vertices[edges[split]].mean(axis=1)])


def moved(vertices: Floats) -> Floats:
    """Move each vertex nearly half-way to its neighbour: outwards on the hull, else all one way."""
    centred = vertices - vertices.mean(axis=0)
    walls = scipy.spatial.ConvexHull(centred).equations
    outer = (centred @ walls[:, :2].T + walls[:, 2]).max(axis=1) > -ROUNDING * extent(vertices)
    ways = np.where(outer[:, None], centred, [0.8, 0.6])
    steps = 0.45 * scipy.spatial.KDTree(centred).query(centred, k=2)[0][:, 1]
    return vertices + ways * (steps / np.hypot(*ways.T))[:, None]


def areas(corners: Floats) -> Floats:
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2


def _sides(corners: Floats) -> Floats:
    """The length of the side opposite each corner."""
    return np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1), axis=2)


def _heights(corners: Floats) -> Floats:
    """Each corner's distance from the opposite side."""
    sides = _sides(corners)
    return 2 * areas(corners)[:, None] / np.where(sides > 0, sides, 1)


def _flat(vertices: Floats, triangles: Corners) -> NDArray[np.bool_]:
    return _heights(vertices[triangles]).min(axis=1) < ROUNDING * extent(vertices)
