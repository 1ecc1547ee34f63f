site_name: hyblens
site_description: CT-HYB impurity solvers, and a check of whether the usual Green's function estimator is wrong for a model
use_directory_urls: false  # so that the built site also opens from a folder

theme:
  name: material
  font: false  # the site loads nothing from the network
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

extra_css:
  - stylesheets/extra.css

hooks:
  - docs/hooks/execute.py
  - docs/hooks/equations.py

exclude_docs: /hooks/

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.snippets:
      base_path: !relative $config_dir
      check_paths: true
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Home: index.md
  - Tutorials:
      - 1. The hybridization expansion: tutorials/expansion.md
      - 2. The reference solver: tutorials/reference-solver.md
      - 3. Three estimators: tutorials/estimators.md
      - 4. Pauli in a determinant: tutorials/pauli.md
      - 5. Nearly discrete baths: tutorials/autocorrelation.md
      - 6. Check your own model: tutorials/your-model.md
      - 7. A DMFT loop: tutorials/dmft.md
  - Reference:
      - Conventions: conventions.md
      - Model file: model-file.md
      - Importing: importing.md
      - Checking a model: check.md
      - Running: running.md
      - Results: results.md
      - Command line: command-line.md
      - API: api.md
  - Theory:
      - The paper, recomputed: paper.md
      - The exact criterion: theory/criterion.md
      - The aberration in closed form: theory/aberration.md
      - Reconnection: theory/reconnection.md
  - Project:
      - Limits: limits.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
