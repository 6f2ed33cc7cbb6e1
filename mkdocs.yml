site_name: bayes-fdfm
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/run_examples.py]
extra_css: [style.css]
exclude_docs: "*.py*"
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/true_defaults.py]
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
  - Home: index.md
  - Start:
      - tutorial.md
      - command.md
      - input.md
      - glossary.md
  - By kind of data:
      - yields.md
      - electricity.md
      - calls.md
      - bounds.md
      - mortality.md
      - several.md
      - surfaces.md
      - moving.md
  - By task:
      - defaults.md
      - auto.md
      - any-hour.md
      - weather.md
      - workflow.md
      - choosing-k.md
      - components.md
      - what-if.md
      - backtests.md
      - troubleshooting.md
  - Evidence:
      - validation.md
      - speed.md
      - data.md
  - Reference:
      - model.md
      - reference.md
      - format.md
      - architecture.md
