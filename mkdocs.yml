site_name: jaxad
theme:
  name: readthedocs
nav:
  - index.md
  - install.md
  - Walks: [tutorial.md, own-detector.md, blocks.md]
  - Look up:
      - command.md
      - inputs.md
      - media.md
      - methods.md
      - logs.md
      - fleets.md
      - events.md
      - live.md
      - feedback.md
      - thresholds.md
      - python.md
      - training.md
      - experiments.md
      - storage.md
      - devices.md
      - reference.md
  - Results:
      - results/index.md
      - results/events.md
      - results/logs.md
      - results/feedback.md
      - results/tables.md
      - results/refining.md
      - results/known-faults.md
      - results/sound-and-vibration.md
      - results/stills.md
      - results/video.md
      - results/video-ablations.md
      - results/video-settings.md
      - results/guarantees.md
      - results/watching.md
      - results/speed.md
      - results/processes.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            heading_level: 3
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
validation:
  anchors: warn
