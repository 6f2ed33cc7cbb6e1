site_name: bayes-fdfm
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            heading_level: 3
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Guide:
      - tutorial.md
      - input.md
      - command.md
      - auto.md
      - what-if.md
      - electricity.md
      - mortality.md
      - bounds.md
      - several.md
      - surfaces.md
      - moving.md
      - components.md
      - choosing-k.md
      - backtests.md
      - troubleshooting.md
  - Evidence:
      - validation.md
      - speed.md
  - Reference:
      - model.md
      - reference.md
      - format.md
      - architecture.md
