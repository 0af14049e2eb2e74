site_name: datarich
site_description: Bayesian estimation of DSGE models in a data-rich environment
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            heading_level: 2
            inherited_members: true
            show_attribute_values: false
            show_bases: false
            members: false
            show_labels: false
            show_root_heading: true
            show_source: false
nav:
  - Start: index.md
  - Tutorials:
      - tutorials/case-a-against-case-b.md
      - tutorials/adding-a-series.md
      - tutorials/information-series.md
      - tutorials/measurement-error.md
      - tutorials/nowcast.md
  - How to:
      - how-to/checking.md
      - how-to/mode.md
      - how-to/reports.md
      - how-to/arviz.md
      - how-to/extreme-periods.md
      - how-to/forecasting.md
      - how-to/updating.md
      - how-to/nowcasting.md
      - how-to/screening.md
      - how-to/long-runs.md
      - how-to/clusters.md
  - Reference:
      - reference/models.md
      - reference/dynare.md
      - reference/panels.md
      - reference/data-files.md
      - reference/commands.md
      - reference/analysis.md
      - reference/formats.md
  - Python API:
      - reference/api/models.md
      - reference/api/panels.md
      - reference/api/estimation.md
      - reference/api/analysis.md
      - reference/api/results.md
      - reference/api/figures.md
      - reference/api/errors.md
  - Method:
      - method/model.md
      - method/information.md
      - method/sampler.md
      - method/changing-variances.md
      - method/newer-data.md
  - Evidence:
      - evidence/validation.md
      - evidence/benchmarks.md
      - evidence/information.md
      - evidence/today.md
      - evidence/lehman.md
      - evidence/rannenberg.md
      - evidence/hirakata.md
      - evidence/sharma.md
      - evidence/studies.md
  - Architecture: architecture.md
