"""What codes radiate, by brute force. Nothing here comes from beamctl.

Lengths are in wavelengths at the main frequency. Each zone is laid out in its own coordinates, so
that its edges are sampled exactly, and every high local extreme is then zoomed in on.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, maximum_filter
from scipy.optimize import minimize
from scipy.signal import find_peaks

from tests.synthesis.physics import FREQUENCY_HZ, az_el, db, unit

STEP_DEG = 1.5  # The arrays' lobes are 15° wide or more.
CUT_STEP_DEG = 0.05
# A lobe that ends in a pole may be a wedge of only 27° at −1 dB. This far out, it is 3 steps wide.
_NEAR_POLE_DEG = 10
LINEAR_DB = 50  # The manual's ceiling on the axial ratio.
OTHER = {"theta": "phi", "phi": "theta", "x": "y", "y": "x", "rhcp": "lhcp", "lhcp": "rhcp"}


@dataclass
class Truth:
    """An array: (N, 3) positions, (N, 3, 3) element axes as columns, and (N,) channel gains."""

    positions: np.ndarray
    axes: np.ndarray
    kind: str
    exponent: float
    polarisation: str | None
    gains: np.ndarray
    failed: tuple
    coverage: str  # sphere, hemisphere, sector (θ ≤ 70°), xy, xz or xz-front.

    @property
    def is_cut(self):
        return self.coverage in ("xy", "xz", "xz-front")

    def has_data(self, vectors):
        least_z = {"hemisphere": 0, "xz-front": 0, "sector": np.cos(np.radians(70))}
        return vectors[..., 2] >= least_z.get(self.coverage, -2) - 1e-12

    def elements(self, vectors, ratio=1.0):
        """Eθ and Eφ of each bare element, (M, 1 or 2, N), at `ratio` times the main frequency."""
        turns, which = self._turns
        x, y, z = (vectors @ turns[:, :, axis].T for axis in range(3))
        if self.kind == "cosine":
            level = np.maximum(z, 0) ** self.exponent
        elif self.kind == "cardioid":
            level = np.maximum((1 + z) / 2, 0) ** self.exponent
        elif self.kind == "dipole":
            level = np.cos(np.pi / 2 * x) / np.maximum(1 - x**2, 1e-12)
        else:
            level = np.ones_like(z)
        if self.kind == "dipole":
            own = [level, 0 * level, 0 * level]
        elif self.polarisation:  # Ludwig's third x and y, written out in Cartesian components.
            a, b = {"x": (1, 0), "rhcp": (0.5**0.5, -1j * 0.5**0.5)}[self.polarisation]
            bend = (a * x + b * y) / np.maximum(1 + z, 1e-12)
            own = [level * (a - bend * x), level * (b - bend * y), -level * (a * x + b * y)]
        if self.kind == "dipole" or self.polarisation:
            parts = [
                sum(own[axis] * (tangent @ turns[:, :, axis].T) for axis in range(3))
                for tangent in tangents(vectors)
            ]
        else:
            parts = [level]
        phase = 2 * np.pi * ratio * vectors @ self.positions.T
        if len(vectors) > 5000 and not self.is_cut:  # A first survey only finds where to look.
            phase = phase.astype(np.float32)
        shift = np.cos(phase) + 1j * np.sin(phase)
        return np.stack(parts, axis=1).astype(shift.dtype)[:, :, which] * shift[:, None, :]

    def __post_init__(self):
        self._turns = np.unique(self.axes, axis=0, return_inverse=True)


def tangents(vectors):
    """The unit vectors of θ and φ."""
    phi = np.arctan2(vectors[:, 1], vectors[:, 0])
    along_phi = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=1)
    return np.cross(along_phi, vectors), along_phi


def component(fields, vectors, name):
    """Reduce fields, (M, C, ...), to one named component, (M, 1, ...), or leave them whole."""
    if name in (None, "total"):
        return fields
    e_theta, e_phi = fields[:, 0].T, fields[:, 1].T
    phi = np.arctan2(vectors[:, 1], vectors[:, 0])
    x = e_theta * np.cos(phi) - e_phi * np.sin(phi)
    y = e_theta * np.sin(phi) + e_phi * np.cos(phi)
    circular = {"rhcp": (x + 1j * y) / 2**0.5, "lhcp": (x - 1j * y) / 2**0.5}
    return {"theta": e_theta, "phi": e_phi, "x": x, "y": y, **circular}[name].T[:, None]


def vector_of(direction):
    if "az_deg" in direction:
        return az_el(direction["az_deg"], direction["el_deg"])
    return unit(direction["theta_deg"], direction["phi_deg"])


def angle_deg(vectors, centre):
    return np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(vectors - centre, axis=-1) / 2, 1)))


@dataclass
class Zone:
    """A rectangle of two coordinates, the unit vector at each point, and which vectors count."""

    spans: list
    place: object
    holds: object


def annulus(centre, low_deg, high_deg, clear_of=()):
    """From `low_deg` to `high_deg` off `centre`, and at least `low_deg` off each of `clear_of`."""
    frame = np.vstack([np.linalg.svd(centre[None])[2][1:], centre])

    def holds(vectors):
        nearest = np.min([angle_deg(vectors, each) for each in (centre, *clear_of)], axis=0)
        return (nearest >= low_deg - 1e-9) & (angle_deg(vectors, centre) <= high_deg + 1e-9)

    return Zone([(low_deg, high_deg), (0, 360)], lambda a, b: unit(a, b) @ frame, holds)


def box(ranges):
    first, second = ranges.values()

    def holds(vectors):
        x, y, z = np.moveaxis(vectors, -1, 0)
        if "az_deg" in ranges:
            angles = np.degrees([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))])
        else:
            angles = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        pairs = zip(angles, (first, second), strict=True)
        return np.all([(a - low + 1e-9) % 360 <= high - low + 2e-9 for a, (low, high) in pairs], 0)

    return Zone([first, second], az_el if "az_deg" in ranges else unit, holds)


class Survey:
    """A positive function of direction, on a grid over one zone; 0 where it does not count."""

    def __init__(self, truth, zone, function, step_deg=STEP_DEG):
        self._truth, self._zone, self._function = truth, zone, function
        if truth.is_cut:
            end = 90 if truth.coverage == "xz-front" else 180
            self._spans = [(-end, end), (0, 0)]
            self._place = (lambda a, b: unit(90 + b, a)) if truth.coverage == "xy" else unit
            counts = [round(2 * end / CUT_STEP_DEG * STEP_DEG / step_deg) + 1, 1]
        else:
            self._spans, self._place = zone.spans, zone.place
            counts = [max(round((high - low) / step_deg), 16) + 1 for low, high in zone.spans]
        axes = [np.linspace(*span, count) for span, count in zip(self._spans, counts, strict=True)]
        self._steps = [np.ptp(axis) / max(len(axis) - 1, 1) for axis in axes]
        self._grid = np.meshgrid(*axes, indexing="ij")
        self.vectors = self._place(*self._grid)
        self.values = self._at(self.vectors)
        is_top = (self.values == maximum_filter(self.values, 3, mode="nearest")) & (self.values > 0)
        tops = np.flatnonzero(is_top)
        self.tops = tops[np.argsort(-self.values.ravel()[tops], kind="stable")]

    def _at(self, vectors):
        values = np.zeros(vectors.shape[:-1])
        counted = self._zone.holds(vectors) & self._truth.has_data(vectors)
        values[counted] = self._function(vectors[counted])
        return values

    def zoom(self, tops):
        """Return the highest value near the grid points `tops`, which descend, and where it is."""
        heights = self.values.ravel()[tops]
        tops = tops[heights > 0.7 * heights[0]]
        # Of many tops at one height, as along a ridge or at a pole of the grid, one will do.
        tops = tops[np.unique(-np.log(self.values.ravel()[tops]).round(5), return_index=True)[1]]
        centres = [axis.ravel()[tops[:24]] for axis in self._grid]
        side = np.linspace(-1, 1, 7)
        offsets = [side, 0 * side] if self._truth.is_cut else np.meshgrid(side, side)
        for scale in 0.45 ** np.arange(9):
            trials = [
                np.clip(centre[:, None] + scale * step * np.ravel(offset), *span)
                for centre, step, offset, span in zip(
                    centres, self._steps, offsets, self._spans, strict=True
                )
            ]
            values = self._at(self._place(*trials))
            heights = values.max(axis=1)
            rows = np.flatnonzero(heights > (1 - 0.3 * scale) * heights.max())
            centres = [axis[rows, values[rows].argmax(axis=1)] for axis in trials]
        return heights.max(), self._place(*centres)[heights[rows].argmax()]

    def polished(self, top):
        """Place a top by Nelder and Mead's simplex, which follows a ridge where `zoom` stalls."""
        if self._truth.is_cut:
            return top
        axes = np.linalg.svd(top[None])[2][1:]

        def at(offset):
            return (top + offset @ axes) / np.linalg.norm(top + offset @ axes)

        options = {"initial_simplex": 1e-3 * np.eye(3, 2), "xatol": 1e-7}
        found = minimize(
            lambda x: -self._at(at(x)[None])[0], [0, 0], method="Nelder-Mead", options=options
        )
        return at(found.x)

    def highest(self):
        return self.zoom(self.tops)


class Radiated:
    """The figures of some weights, (N,), for one beam at one frequency."""

    def __init__(self, truth, beam, weights, frequency_hz=FREQUENCY_HZ):
        self.truth, self.beam, self.ratio = truth, beam, frequency_hz / FREQUENCY_HZ
        self.working = ~np.isin(np.arange(len(weights)), truth.failed)
        self.weights = weights * self.working
        self.named = beam.get("polarisation")
        self.ahead = self.look = vector_of(beam["direction"])
        self.reference = self.level(self.ahead[None])[0]
        if "flat_top" in beam:
            self.reference, _ = self.extreme(annulus(self.ahead, 0, beam["flat_top"]["within_deg"]))
        if "difference" in beam:
            within_deg = beam.get("sidelobes", {}).get("beyond_deg", 180)
            self.reference, self.look = self.extreme(annulus(self.ahead, 0, within_deg))

    def field(self, vectors):
        elements = self.truth.elements(vectors, self.ratio)
        return elements @ (self.weights * self.truth.gains).astype(elements.dtype)

    def level(self, vectors, name=None):
        return np.linalg.norm(component(self.field(vectors), vectors, name or self.named), axis=1)

    def extreme(self, zone, sign=1, name=None, shape=lambda vectors: 1):
        def badness(vectors):
            return np.maximum(self.level(vectors, name) / shape(vectors), 1e-30) ** sign

        if zone.spans[0] == (0, 0):
            return badness(zone.place(0, 0)[None])[0] ** sign, None
        value, where = Survey(self.truth, zone, badness).highest()
        return value**sign, where

    def extreme_db(self, *arguments):
        return db(self.extreme(*arguments)[0] / self.reference)

    def magnitudes(self, vectors, gains):
        """Each channel's |e|, (M, N), in the named polarisation or else the strongest."""
        fields = component(self.truth.elements(vectors, self.ratio) * gains, vectors, self.named)
        if fields.shape[1] == 2:
            strongest = np.linalg.svd(fields, full_matrices=False)[0][:, :, :1]
            fields = strongest.conj().transpose(0, 2, 1) @ fields
        return fields[:, 0]

    def losses(self):
        beam = self.beam
        e = self.magnitudes(self.look[None], self.truth.gains * self.working)[0]
        signal = abs(e @ self.weights)
        gain_loss_db = db(np.linalg.norm(self.weights) * np.linalg.norm(e) / signal)
        return {
            "gain_loss_db": (gain_loss_db, 1, beam.get("max_gain_loss_db")),
            "eirp_loss_db": (db(np.abs(e).sum() / signal), 1, beam.get("max_eirp_loss_db")),
        }

    def limited(self):
        """Return each figure that a limit may refer to, with its sign and the limit, by name."""
        beam = self.beam
        found = self.losses() | self.polarisation()
        if top := beam.get("flat_top"):
            lowest_db = self.extreme_db(annulus(self.ahead, 0, top["within_deg"]), -1)
            found["ripple_db"] = (-lowest_db, 1, top["ripple_db"])
        if sidelobes := beam.get("sidelobes"):
            others = [vector_of(lobe["direction"]) for lobe in beam.get("beams", [])]
            zone = annulus(self.ahead, sidelobes["beyond_deg"], 180, others)
            found["sidelobe_db"] = (self.extreme_db(zone), 1, sidelobes.get("level_db"))
        if "difference" in beam:
            null_db = db(self.level(self.ahead[None])[0] / self.reference)
            found["difference_null_db"] = (null_db, 1, beam.get("difference_null_db", -20))
        for n, null in enumerate(beam.get("nulls", [])):
            zone = annulus(vector_of(null["direction"]), 0, null.get("width_deg", 0) / 2)
            level_db = self.extreme_db(zone, 1, null.get("polarisation"))
            found[f"null_db.{n}"] = (level_db, 1, null.get("level_db"))
        for n, lobe in enumerate(beam.get("beams", [])):
            zone = annulus(vector_of(lobe["direction"]), 0, lobe["within_deg"])
            for sign, key in ((1, "highest_db"), (-1, "lowest_db")):
                limit_db = lobe["level_db"] + sign * lobe["tolerance_db"]
                found[f"beams.{n}.{key}"] = (self.extreme_db(zone, sign), sign, limit_db)
        for n, region in enumerate(beam.get("regions", [])):
            for sign, key, limit in ((1, "highest_db", "upper_db"), (-1, "lowest_db", "lower_db")):
                if limit in region:
                    arguments = (sign, region.get("polarisation"), self._shape(region))
                    level_db = self.extreme_db(box(region["box"]), *arguments)
                    found[f"regions.{n}.{key}"] = (level_db, sign, region[limit])
        return found

    def _shape(self, region):
        profile = region.get("profile", {"at": [0, 1], "level_db": [0, 0]})
        table = profile["at"], profile["level_db"]
        return lambda vectors: 10 ** (np.interp(angle_deg(vectors, self.ahead), *table) / 20)

    def polarisation(self):
        field = self.field(self.look[None])[0]
        if len(field) == 1:
            return {}
        # The real field traces the ellipse whose axes are these singular values.
        major, minor = np.linalg.svd([field.real, field.imag], compute_uv=False)
        ratio_db = min(db(major) - db(minor), LINEAR_DB)
        found = {"axial_ratio_db": (ratio_db, 1, self.beam.get("max_axial_ratio_db"))}
        if self.named:
            other, named = (self.level(self.look[None], n)[0] for n in (OTHER[self.named], None))
            found["cross_polar_db"] = (db(other / named), 1, self.beam.get("max_cross_polar_db"))
        return found

    def hand(self):
        """+1 or −1, for the sense in which the field turns; 0 if it has one component."""
        field = self.field(self.look[None])[0]
        return np.sign((field[0].conj() * field[-1]).imag)

    def power(self):
        """∫|F|² dΩ over the sphere, by Gauss's rule on each half."""
        nodes, shares = np.polynomial.legendre.leggauss(20)
        theta_deg = np.degrees(np.arccos(np.concatenate([nodes - 1, nodes + 1]) / 2))
        vectors = unit(theta_deg[:, None], np.arange(0.7, 360, 3))
        squares = self.level(vectors.reshape(-1, 3), "total").reshape(len(theta_deg), -1) ** 2
        return np.pi * np.tile(shares, 2) @ squares.mean(axis=1)

    def scan_loss_db(self):
        gains = self.truth.gains * self.working

        def total(vectors, whole):
            if whole:
                return np.linalg.norm(self.truth.elements(vectors) * gains, axis=1).sum(axis=1)
            return np.abs(self.magnitudes(vectors, gains)).sum(axis=1)

        def best(whole):
            everywhere = annulus(self.ahead, 0, 180)
            return Survey(self.truth, everywhere, lambda at: total(at, whole), 8).highest()

        # Where the channels hold both polarisations, neither is the strongest: all of |e| counts.
        whole = False
        if not self.named and self.field(self.look[None]).shape[1] == 2:
            fields = self.truth.elements(best(True)[1][None])[0] * gains
            first, second = np.linalg.svd(fields, compute_uv=False) ** 2
            whole = second > first / 2
        return db(best(whole)[0] / total(self.look[None], whole)[0])

    def failed_loss_db(self):
        sums = [
            np.abs(self.magnitudes(self.look[None], gains)).sum()
            for gains in (self.truth.gains, self.truth.gains * self.working)
        ]
        return db(sums[0] / sums[1])

    def beside_null(self):
        """The first top along a difference's axis on each side, passing over any 20 dB down."""
        axis = np.eye(3)["xy".index(self.beam["difference"])]
        if self.truth.is_cut:
            axis = np.cross(np.eye(3)[2 if self.truth.coverage == "xy" else 1], self.ahead)
        axis = axis - (axis @ self.ahead) * self.ahead
        turns = np.radians(np.arange(0.25, 90, 0.25))[:, None]
        tops = []
        for side in (axis, -axis):
            path = np.cos(turns) * self.ahead + np.sin(turns) * side / np.linalg.norm(side)
            path = path[np.cumprod(self.truth.has_data(path)) > 0]
            levels = self.level(path)
            found, _ = find_peaks(np.append(levels, 0), height=levels.max() / 10)
            tops.append(path[found[0] if len(found) else levels.argmax()])
        return tops

    def main_lobes(self, whole):
        """Return the wanted zones on the survey `whole`, and each wanted lobe up to its top."""
        values = whole.values
        wanted = [annulus(self.ahead, 0, self.beam.get("flat_top", {}).get("within_deg", 0))]
        wanted += [box(r["box"]) for r in self.beam.get("regions", []) if "lower_db" in r]
        centres = self.beside_null() if "difference" in self.beam else [self.ahead]
        for lobe in self.beam.get("beams", []):
            centres.append(vector_of(lobe["direction"]))
            wanted.append(annulus(centres[-1], 0, lobe["within_deg"]))
        mains = [zone.holds(whole.vectors) for zone in wanted if zone.spans[0] != (0, 0)]
        inside = np.any([values < 0, *mains], axis=0)
        for centre in centres:
            nearness = np.where(values > 0, whole.vectors @ centre, -2)
            mains.append(nearness >= nearness.max() - 1e-12)
        # The steepest way up, by angle on the sphere: the grid's own cells are far from square.
        reach_deg = 1.5 * (CUT_STEP_DEG if self.truth.is_cut else STEP_DEG)
        for main in mains:
            at = np.unravel_index(np.where(main, values, -1).argmax(), values.shape)
            while main.any():
                near = np.nonzero(whole.vectors @ whole.vectors[at] > np.cos(np.radians(reach_deg)))
                angles_deg = angle_deg(whole.vectors[near], whole.vectors[at])
                slopes = (values[near] - values[at]) / np.maximum(angles_deg, reach_deg / 3)
                if slopes.max() <= 0:
                    break
                at = tuple(index[slopes.argmax()] for index in near)
                main[at] = True
        return inside, mains

    def peak_sidelobes_db(self, whole, dips_db):
        """For each dip, the highest top of `whole` that it parts from every wanted lobe."""
        inside, mains = self.main_lobes(whole)
        tops = whole.tops[~inside.ravel()[whole.tops]]
        # A component's lobes meet in a pole, each along its own meridian, which no grid can follow.
        # So each point near a pole is given the lowest level on its meridian, on the way there.
        poles = []
        for side in (1, -1) if self.named and not self.truth.is_cut else ():
            near = side * whole.vectors[..., 2] > np.cos(np.radians(_NEAR_POLE_DEG))
            poles.append(np.zeros(near.shape))
            shares = np.linspace(1e-3, 1, 12)[:, None, None]
            ways = shares * whole.vectors[near] + (1 - shares) * [0, 0, side]
            ways = (ways / np.linalg.norm(ways, axis=-1, keepdims=True)).reshape(-1, 3)
            lowest = self.level(ways).reshape(len(shares), -1).min(axis=0)
            poles[-1][near] = np.minimum(lowest, whole.values[near])
        parted = [self._parted(whole.values, tops, mains, poles, dip_db) for dip_db in dips_db]
        heights = {each: whole.zoom(np.array(each))[0] if each else 0 for each in set(parted)}
        return [db(heights[each] / self.reference) if each else -np.inf for each in parted]

    def _parted(self, values, tops, mains, poles, dip_db):
        """The highest few of `tops`, which descend, that a dip parts from all of `mains`."""
        apart = []
        while len(tops) and len(apart) < 6:
            joined = np.zeros(values.shape, bool)
            for main in mains:
                floor = min(values.ravel()[tops[0]], values[main].max()) * 10 ** (-dip_db / 20)
                parts = _connected(values >= floor, self.truth.coverage)
                for pole in poles:
                    meeting = parts[(pole >= floor) & (parts > 0)]
                    parts[np.isin(parts, meeting)] = meeting.max(initial=0)
                joined |= np.isin(parts, np.unique(parts[main & (values >= floor)]))
            if not joined.ravel()[tops[0]]:
                apart.append(tops[0])
            tops = tops[1:][~joined.ravel()[tops[1:]]]
            if apart:
                tops = tops[values.ravel()[tops] > 0.85 * values.ravel()[apart[0]]]
        return tuple(apart)


def _connected(mask, coverage):
    """Number the connected parts of a grid, joining its seam: a full turn's first and last."""
    parts, _ = label(mask, np.ones((3, 3)))
    if coverage != "xz-front":
        ends = parts[[0, -1]] if mask.shape[1] == 1 else parts.T[[0, -1]]
        while (unequal := np.flatnonzero((ends[0] != ends[1]) & ends.all(axis=0))).size:
            old, new = ends[:, unequal[0]]
            parts[parts == old] = new
            ends[ends == old] = new
    return parts
