site_name: rbffd
theme: readthedocs
nav:
  - index.md
  - tutorial.md
  - nodes.md
  - files.md
  - matrices.md
  - solving.md
  - accuracy.md
  - materials.md
  - nonlinear.md
  - time.md
  - modes.md
  - complex.md
  - convection.md
  - wells-and-conductors.md
  - images.md
  - elasticity.md
  - stokes.md
  - choosing-a-stencil.md
  - interpolation.md
  - surfaces.md
  - command-line.md
  - mpi.md
  - limits.md
  - performance.md
  - method.md
  - reference.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
            filters: ["!^_", "^__call__$"]
