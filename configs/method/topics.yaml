# @package _global_
# Spatial LDA with an MRF between regions, then branch-and-mincut, for vehicle chips. Fitted without labels.
# Stages go off with regions=null, codebook=null, topic_model.coupling=0 and search=null.
defaults:
  - override /model: null

needs_fit: true
classes: 3              # topics; other than 3 needs search=null

regions:
  _target_: torchsar.topics.Watershed
  smoothing: 3.0        # pixels; more gives larger regions

codebook:
  _target_: torchsar.topics.GaborCodebook
  words: ${topic_model.texture_words}
  scales: 2             # wavelengths of 4, 8, ... pixels
  orientations: 4

topic_model:
  _target_: torchsar.topics.SpatialLDA
  topics: ${classes}
  words: 32             # grey levels over 48 dB
  texture_words: 32
  iterations: 10        # updates in one E-step
  word_weight: 0.3      # what a pixel's word counts for; below 1 for correlated speckle
  coupling: 0.4         # the MRF: the cost of a pixel side of border between two topics
  by_border: true       # false: the cost of two regions that touch, however long their border

search:
  _target_: torchsar.topics.VehicleSearch
  family: shapes        # shapes, or levels
  max_cuts: 5000        # for the target, and again for the shadow
  region_weight: 0.4    # evidence from the class of a pixel's region
  target_beta: 2.0      # the cost of a pixel side of outline
  target_shape: 1.0     # the cost of a pixel that differs from the shape
  target_bias: 0.25     # evidence at every pixel; more gives a larger target
  target_fade: 0.8      # evidence per radius away from the radar
  shadow_beta: 4.0
  shadow_shape: 1.5
  shadow_bias: 1.2
  strongest_word: 4.0   # the most evidence from one pixel's grey level; null: no limit

model:
  _target_: torchsar.models.TopicSegmenter
  topic_model: ${topic_model}
  regions: ${regions}
  codebook: ${codebook}
  search: ${search}
  legend: null
  look_direction: up    # of images that do not state their own

task:
  _target_: torchsar.training.VariationalEM

trainer:
  max_epochs: 20
  patience: 2

# Lin, Xu, Dong and Xie. They give no values, so the coupling was chosen on training chips.
published:
  - topic_model.word_weight=1
  - topic_model.by_border=false
  - topic_model.coupling=2
  - search.target_bias=0
  - search.target_fade=0
  - search.shadow_bias=0
  - search.strongest_word=null
