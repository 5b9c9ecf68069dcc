site_name: snipmod
site_description: The mean and covariance of functional snippets, from composable parts
# The built site then also works from disk, with no server.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Getting started: index.md
  - Using it:
      - data.md
      - warnings.md
      - models.md
      - results.md
      - growth.md
      - checking.md
      - covariates.md
      - uncertainty.md
      - bayes.md
      - comparing.md
      - plots.md
      - files.md
      - scale.md
      - migrating.md
  - How it works:
      - default.md
      - method.md
      - accuracy.md
      - paper.md
      - speed.md
  - Research:
      - tutorial.md
      - extending.md
      - studies.md
      - rivals.md
      - theory.md
  - Reference:
      - api/data.md
      - api/estimators.md
      - api/parts.md
      - api/results.md
      - api/draws.md
      - api/plots.md
      - api/study.md
      - api/theory.md
      - api/extending.md
  - Details:
      - api/reading.md
      - api/checks.md
      - api/format.md
      - api/dask.md
      - api/lazy.md
      - api/limits.md
      - api/r.md
      - api/default.md
      - api/effects.md
      - api/posterior.md
      - api/coverage.md
      - api/numerics.md
      - api/departures.md
      - api/rivals.md
      - api/rates.md
  - Contributing:
      - architecture.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets:
      base_path: !relative $config_dir
      check_paths: true
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/signatures.py]
            docstring_style: numpy
            docstring_section_style: list
            # A parameter whose name says it all has no description.
            docstring_options: { warnings: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
