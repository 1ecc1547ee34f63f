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
    - toc.integrate  # leaves room for lines of 110 characters

extra_css:
  - stylesheets/extra.css

hooks:
  - docs/hooks/api_pages.py
  - docs/hooks/notebooks.py
  - docs/hooks/execute.py
  - docs/hooks/equations.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            extensions: [docs/hooks/plain_docstrings.py]
            inherited_members: true
            line_length: 90
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

exclude_docs: /hooks/

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - admonition
  - attr_list
  - def_list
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
      - 2. Metropolis and the moves: tutorials/moves.md
      - 3. The reference solver: tutorials/reference-solver.md
      - 4. Three estimators: tutorials/estimators.md
      - 5. Pauli in a determinant: tutorials/pauli.md
      - 6. Nearly discrete baths: tutorials/autocorrelation.md
      - 7. To the fast solver: tutorials/fast-solver.md
      - 8. Two particles: tutorials/two-particles.md
      - 9. Check your own model: tutorials/your-model.md
      - 10. A DMFT loop: tutorials/dmft.md
      - 11. A molecule: tutorials/molecule.md
      - 12. From a run to a spectrum: tutorials/spectrum.md
      - 13. A chain that sticks: tutorials/multiplets.md
      - 14. A screened interaction: tutorials/screening.md
  - Reference:
      - Conventions: conventions.md
      - Model file: model-file.md
      - Importing: importing.md
      - A material in DMFT: dmft.md
      - A molecule: molecules.md
      - Checking a model: check.md
      - Running: running.md
      - Results: results.md
      - Spectra: spectra.md
      - Susceptibilities and G2: two-particle.md
      - Retarded interactions: retarded.md
      - TRIQS scripts: triqs.md
      - Command line: command-line.md
      - Glossary: glossary.md
      - Literature: literature.md
  - API:
      - Overview: api.md
      - hyblens: api/hyblens.md
      - hyblens.analysis: api/hyblens.analysis.md
      - hyblens.reference: api/hyblens.reference.md
  - Theory:
      - The paper, recomputed: paper.md
      - The exact criterion: theory/criterion.md
      - The aberration in closed form: theory/aberration.md
      - The aberration in molecules: molecule-survey.md
      - Reconnection: theory/reconnection.md
      - Rare states and slow modes: theory/sampling.md
      - Low temperature: theory/compression.md
      - Competing multiplets: theory/tempering.md
      - The self-energy at every frequency: theory/self-energy.md
      - Two-particle functions: theory/two-particle.md
  - Project:
      - Limits: limits.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
