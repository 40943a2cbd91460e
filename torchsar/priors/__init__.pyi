from .base import Prior as Prior
from .contrast import ContrastPotts as ContrastPotts
from .pairwise import LearnedPairwise as LearnedPairwise
from .potts import Potts as Potts
