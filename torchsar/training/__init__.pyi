from .batches import Batch as Batch
from .data import SarDataModule as SarDataModule
from .end_to_end import EndToEnd as EndToEnd
from .run import fit as fit
from .task import StatisticsTask as StatisticsTask
from .task import Task as Task
