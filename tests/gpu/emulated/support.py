"""Work that is small enough to emulate many times."""

from rrc_gpu import Pass, Recipe
from tests.support import add_noise, grey_photo

SIGMA = 20.0
QUICK = Recipe((Pass(4, 10, 4, 3, 3.0), Pass(4, 10, 4, 3, 3.0, 0.6, 0.1)))


def noisy(height=10, width=11):
    return add_noise(grey_photo(height, width), SIGMA)
