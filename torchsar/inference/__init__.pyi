from .alternating import Alternating as Alternating
from .base import Solver as Solver
from .gibbs import Gibbs as Gibbs
from .graph_cut import GraphCut as GraphCut
from .icm import ICM as ICM
from .mean_field import MeanField as MeanField
from .metropolis import Metropolis as Metropolis
from .swendsen_wang import SwendsenWang as SwendsenWang
