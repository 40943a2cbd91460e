site_name: torchsar
site_description: Segment and despeckle SAR and sonar images with Markov random fields, in PyTorch
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.indexes]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables]
hooks: [scripts/api_reference.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            members_order: source
nav:
  - index.md
  - choosing.md
  - published.md
  - Using it:
      - commands.md
      - files.md
      - configuration.md
      - fitting.md
      - model-file.md
      - mstar-model.md
      - objects.md
      - export.md
      - scenes.md
      - devices.md
      - compatibility.md
  - Methods:
      - methods/water.md
      - methods/targets.md
      - methods/unlabelled.md
      - methods/sampling.md
      - methods/mean-field.md
      - methods/learned.md
      - methods/graph-cuts.md
      - methods/despeckling.md
      - methods/polarimetry.md
      - methods/texture.md
      - methods/multiscale.md
      - methods/side.md
      - methods/topics.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/published.md
      - benchmarks/water.md
      - benchmarks/targets.md
      - benchmarks/unlabelled.md
      - benchmarks/chips_speed.md
      - benchmarks/scene.md
      - benchmarks/objects.md
      - benchmarks/safe.md
      - benchmarks/scale_guess.md
      - benchmarks/mixing.md
      - benchmarks/sampler_speed.md
      - benchmarks/sampler_memory.md
      - benchmarks/tasks.md
      - benchmarks/fit_memory.md
      - benchmarks/busy_machine.md
      - benchmarks/learned.md
      - benchmarks/learned_speed.md
      - benchmarks/recognition.md
      - benchmarks/despeckling.md
      - benchmarks/despeckling_speed.md
      - benchmarks/polarimetry.md
      - benchmarks/sidescan.md
      - benchmarks/texture_synthesis.md
      - benchmarks/texture_speed.md
      - benchmarks/multiscale.md
      - benchmarks/side.md
      - benchmarks/multiscale_speed.md
      - benchmarks/topics.md
      - benchmarks/topics_speed.md
      - benchmarks/branch_and_mincut.md
      - benchmarks/graph_cut_speed.md
  - architecture.md
  - API:
      - api/models.md
      - api/parts.md
      - api/methods.md
      - api/tools.md
