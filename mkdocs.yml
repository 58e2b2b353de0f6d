site_name: parkpermit
site_description: Design tradable parking permit schemes
use_directory_urls: false  # so that site/index.html works from a folder, with no server
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - The model:
      - The model: model.md
      - Variants: variants.md
      - Gallery of classics: gallery.md
      - Formulations and solvers: formulations.md
      - The case study: case-study.md
      - Glossary: glossary.md
  - Input and output:
      - Scenarios: scenarios.md
      - Towns and networks: towns.md
      - Commands and batches: commands.md
      - Reports: outputs.md
  - Analyses:
      - Searches: searches.md
      - Calibration and uncertainty: calibration.md
  - Evidence:
      - Validation: validation.md
      - Performance: performance.md
  - Python:
      - The Python API: api.md
      - Scenarios: reference/scenarios.md
      - Models: reference/models.md
      - Solvers: reference/solvers.md
      - Searches: reference/surrogate.md
      - Experiments: reference/experiments.md
      - Reports: reference/reports.md
  - Contributing: contributing.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

hooks: [tools/mkdocs_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_section_style: list

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on GitHub, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

extra_css:
  - https://cdn.jsdelivr.net/npm/katex@0.16.47/dist/katex.min.css
  - assets/manual.css
extra_javascript:
  - https://cdn.jsdelivr.net/npm/katex@0.16.47/dist/katex.min.js
  - assets/mathematics.js
