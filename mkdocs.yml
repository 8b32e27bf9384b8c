site_name: jres
use_directory_urls: false # so that the site can be read from the disk
theme:
  name: material
  font: false
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false, returns_multiple_items: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Guides:
      - index.md
      - training.md
      - pytorch.md
      - optimising.md
      - uses.md
      - recipes.md
      - devices.md
      - command.md
  - Reference:
      - Functions and classes: reference.md
      - conventions.md
      - solvers.md
      - accuracy.md
      - formats.md
      - paper.md
      - changelog.md
  - Internals:
      - benchmarks.md
      - architecture.md
