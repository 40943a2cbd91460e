from .data import SarDataModule as SarDataModule
from .run import fit as fit
from .task import Task as Task
