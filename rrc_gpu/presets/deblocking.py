"""The deblocking recipes."""

from dataclasses import dataclass
from typing import NamedTuple

from .recipe import Pass, check_number, check_passes
from .tables import read_recipes

PAPER_ROUNDS = 20


@dataclass(frozen=True)
class DeblockRecipe:
    """Every parameter of deblocking. Give one as `preset`.

    Attributes
    ----------
    passes
        The passes, each followed by the quantisation constraint. `noise_gain` and `bandwidth` are
        relative to the noise that is assumed in each block. None runs the paper's loop, which
        reads `width` alone.
    width, zero_width
        w and w₀: how far a coefficient may move from its decoded value, in quantisation steps,
        where that value is not zero and where it is. The whole interval is 0.5.
    soft
        Whether coefficients approach that limit along tanh, or are clipped at it.
    momentum
        The share of the estimate's last move that is added before the next pass.
    correction
        The share of the move that the constraint forced that is added before the next pass.
    step_exponent
        The assumed noise grows with this power of the table's low-frequency steps.
    fine_step
        It falls further toward quality 100, to half where the table's mean step is about this.
    activity_exponent, activity_floor
        It grows with this power of a block's activity: the rounding error of its non-zero
        coefficients, in low-frequency steps, added in quadrature to the floor.
    chroma_gain
        The factor on the assumed noise in Cb and Cr.
    kaiser_beta
        The shape of the aggregation window; 0 is uniform.
    """

    passes: tuple[Pass, ...] | None
    width: float = 0.43
    zero_width: float = 0.5
    soft: bool = True
    momentum: float = 0.465
    correction: float = 1.618
    step_exponent: float = 0.788
    fine_step: float = 5.367
    activity_exponent: float = 0.489
    activity_floor: float = 0.04
    chroma_gain: float = 1.288
    kaiser_beta: float = 2.0

    def __post_init__(self) -> None:
        if self.passes is not None:
            object.__setattr__(self, "passes", check_passes(self.passes))
        for name in ("width", "zero_width"):
            check_number(name, getattr(self, name), 0.5)
            if getattr(self, name) < 1e-6:
                raise ValueError(f"{name} must be above 0")
        if not isinstance(self.soft, bool):
            raise TypeError(f"soft must be True or False, not {self.soft!r}")
        for name in ("momentum", "correction", "step_exponent", "activity_exponent"):
            check_number(name, getattr(self, name), 3)
        check_number("activity_floor", self.activity_floor, 1)
        check_number("fine_step", self.fine_step)
        check_number("chroma_gain", self.chroma_gain)
        check_number("kaiser_beta", self.kaiser_beta, 5)

    @classmethod
    def paper(cls, width: float = 0.2) -> "DeblockRecipe":
        """The paper's loop, with the constraint's width w."""
        return cls(None, width)


class PaperRow(NamedTuple):
    max_quality: int
    noise_gain: float
    shrinkage: float
    tolerance: float


_PAPER_ROWS = (
    # max_quality, noise_gain, shrinkage, tolerance
    PaperRow(10, 0.3, 0.9, 0.0007),
    PaperRow(20, 0.2, 1.3, 0.0005),
    PaperRow(30, 0.2, 1.3, 0.0003),
    PaperRow(100, 0.2, 1.5, 0.0003),
)


def paper_row(quality: int) -> PaperRow:
    return next(row for row in _PAPER_ROWS if quality <= row.max_quality)


PRESETS = {**read_recipes("deblocking", DeblockRecipe), "paper": DeblockRecipe.paper()}
