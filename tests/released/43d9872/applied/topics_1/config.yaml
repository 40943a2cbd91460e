# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/topics/model.safetensors
overrides:
- topic_segmenter.search=null
seed: 0
despeckle_first: false
model:
  type: torchsar.models.TopicSegmenter
  arguments:
    topic_model:
      type: torchsar.regions.SpatialLDA
      arguments:
        topics: 3
        words: 32
        iterations: 10
        texture_words: 32
        word_weight: 0.3
        coupling: 0.4
    regions:
      type: torchsar.regions.Watershed
      arguments:
        smoothing: 3.0
    codebook:
      type: torchsar.regions.GaborCodebook
      arguments:
        words: 32
        scales: 2
        orientations: 4
    search: null
    legend:
      legend:
        names:
        - background
        - target
        - shadow
        values:
        - 0
        - 1
        - 2
    look_direction: up
