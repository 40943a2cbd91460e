# The labelling of least energy: exact for two classes, alpha-expansion for more. CPU only.
_target_: torchsar.inference.GraphCut
max_cycles: 100   # the most times that each class is tried; it stops once none lowers the energy
