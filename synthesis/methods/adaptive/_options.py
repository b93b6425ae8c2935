"""The settings of `adaptive`."""

from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta

from beamctl.synthesis._core.directions import Spec
from beamctl.synthesis._core.errors import BadInputError
from beamctl.synthesis.methods._common.paper_form import Form
from beamctl.synthesis.methods._least_squares.constraints import Constraints

_Gain = Annotated[float, Meta(gt=0, le=1e9)]
_Point = tuple[Annotated[float, Meta(ge=0, le=180)], Annotated[float, Meta(ge=-1e3, le=1e3)]]
PAPERS_OWN = ("main_gain", "sidelobe_gain", "tolerance", "reference")


class Options(Spec, frozen=True, kw_only=True):
    """The settings of `adaptive`.

    Attributes
    ----------
    iteration
        Whether jammers change in every direction, or only grow at the peaks of the error.
    iterations
        The most in each try at the beam's limits.
    constraints
        Magnitudes and derivatives that hold exactly (equation 7).
    form
        `paper` is the published iteration, with fixed gains. The rest are settings of that form.
    main_gain, sidelobe_gain
        Km and Kp. By default they are those of the paper's example 1, but Kp is 1 for the full
        iteration.
    tolerance
        ε, the error in amplitude that the main lobe may have.
    reference
        Pr: pairs of an angle from the beam, in degrees and ascending, and the real field there. It
        is zero past the last, and marks the main lobe wherever the beam asks for no low level. By
        default it is the beam's direction and its shaped lobes.

    Notes
    -----
    It makes no difference beams. Loss limits are approached from outside, so one of exactly 0 dB is
    just missed. The paper's gains suit 15 elements sampled every 1°; other arrays need their own.
    """

    iteration: Literal["full", "peaks"] = "full"
    iterations: Annotated[int, Meta(ge=1, le=100_000)] = 400
    constraints: Constraints = ()
    form: Form = "extended"
    main_gain: _Gain = 3000.0
    sidelobe_gain: _Gain | None = None
    tolerance: Annotated[float, Meta(ge=0, le=1e3)] = 0.0
    reference: Annotated[tuple[_Point, ...], Meta(max_length=4096)] = ()

    def __post_init__(self) -> None:
        if any(before[0] >= after[0] for before, after in pairwise(self.reference)):
            raise BadInputError("the angles in reference must ascend")
