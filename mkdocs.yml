site_name: jaxnnts
site_description: Nonnegative trigonometric sum densities for circular data, on JAX
theme:
  name: material
  font: false
  features: [content.code.copy]
nav:
  - Guide: index.md
  - Tutorials:
      - Many data sets: batches.md
      - Inside a larger model: jax.md
      - Your own likelihood or optimizer: core.md
  - Common questions: questions.md
  - Families: families.md
  - Directions in space: directions.md
  - Uneven exposure: exposure.md
  - Regression: regression.md
  - Inference: inference.md
  - Size and coverage: calibration.md
  - Command line: command-line.md
  - Saved fits: saved-fits.md
  - Mathematics: mathematics.md
  - Performance: performance.md
  - From CircNNTSR: circnntsr.md
  - API: api.md
  - Architecture: architecture.md
exclude_docs: examples/
validation:
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
