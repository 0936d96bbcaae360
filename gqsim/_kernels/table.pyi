from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gqsim.table.table import Table

class Rule(IntEnum):
    CHANCE = 0
    SHORTEST = 1
    TWO_CHOICES = 2
    ROUND_ROBIN = 3
    FIRST = 4
    LOWEST = 5
    LOWER_OF_TWO = 6

class Carry(IntEnum):
    NOTHING = 0
    CLOCK = 1
    POSITION = 2

def start_of(table: Table, words: NDArray[np.uint64]) -> NDArray[np.int64]: ...
