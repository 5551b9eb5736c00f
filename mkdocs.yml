# The manual as a site: `make docs`. It loads nothing from the network.
site_name: stoch
site_description: A stochastic engine for explicitly correlated quantum chemistry
site_dir: build/site
use_directory_urls: false  # so that the pages also open as files
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]

hooks: [scripts/site_links.py, scripts/site_equations.py]
watch: [README.md, CONTRIBUTING.md, examples]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_attribute_values: false
            show_labels: false
            show_signature_annotations: true
            separate_signature: true
            inherited_members: true
            members_order: source

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub's

not_in_nav: /source/

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Which solver to use: choosing.md
      - Theory: theory.md
  - Solvers:
      - FCIQMC and exact FCI: fciqmc.md
      - Selected CI: sci.md
      - Density matrices: densities.md
      - Excited states: excited.md
      - A solver for PySCF: solver.md
  - The system:
      - Orbitals: orbitals.md
      - States: states.md
      - Terms: terms.md
      - Jastrow factors: jastrow.md
      - Curves and atomisation: studies.md
  - Other methods:
      - Sampled integrals (CCSS): ccss.md
      - Excitons: excitons.md
      - Geminal methods: geminals.md
      - Lattice models: lattices.md
      - Canonical transformation: canonical.md
  - Reference:
      - Job settings: settings.md
      - Files: files.md
      - On a cluster: cluster.md
      - Python: python.md
      - API reference: api.md
      - Citing: citing.md
  - Evidence:
      - Performance: performance.md
      - Validation:
          - Summary: validation.md
          - FCIQMC and selected CI: validation/fciqmc.md
          - First-row atoms: validation/atoms.md
          - Chemistry: validation/chemistry.md
          - Jastrow factors: validation/jastrow.md
          - CCSS: validation/ccss.md
          - Geminal methods: validation/geminals.md
          - Lattice models: validation/lattices.md
          - Canonical transformation: validation/canonical.md
  - Maintaining:
      - Contributing: contributing.md
      - Architecture: architecture.md
