from .operations import Despeckling as Despeckling
from .operations import Segmenting as Segmenting
from .run import Outcome as Outcome
from .run import process as process
from .workers import connect as connect
