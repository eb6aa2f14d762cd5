# The manual as a site, for Zensical. `make docs` gathers the pages in build/manual, and builds them.
site_name: Voltswarm
site_description: A simulator for distributed voltage-stability monitoring of distribution feeders
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false # so that the pages also open from disk

nav:
  - Start:
      - Voltswarm: index.md
      - Tutorial: tutorial.md
      - Notebook: notebook.md
  - Concepts:
      - Concepts: concepts.md
      - Glossary: glossary.md
      - Studies: studies.md
      - Performance: performance.md
      - Limits: limits.md
  - How-to:
      - Judge a real feeder: real-feeder.md
      - Look ahead: looking-ahead.md
      - Act on the alarm: acting.md
      - Plan a roll-out: roll-out.md
      - Study measurement failures: faults.md
      - Switch lines: switching.md
      - Test consensus: consensus.md
      - Plug in your code: plug-ins.md
      - Replay readings: replay.md
      - Sweep settings and seeds: sweeps.md
      - Rehearse a deployment: deployment.md
      - Alert a control room: control-room.md
  - Reference:
      - Command line: cli.md
      - Scenario: scenario.md
      - Grid files: grids.md
      - Three-phase files: three-phase-files.md
      - Profiles: profiles.md
      - Results: results.md
      - Reports and exports: report.md
      - Messages: messages.md
      - Python API: api.md
      - Python API in full: docstrings.md
      - Architecture: architecture.md
      - Contributing: contributing.md
      - Changelog: changelog.md
  - Methods:
      - Power flow and the nose: power-flow.md
      - The loading: methods/loading.md
      - The thorough passes: methods/passes.md
      - The stability index: methods/vsi.md
      - The coordinator: coordinator.md
      - Brouwer screening: methods/brouwer.md
      - DC distance: methods/dc-distance.md
      - Geometric margin: methods/margin.md
      - Boundaries: methods/boundary.md

theme:
  font: false # the site loads nothing from a network
  icon:
    logo: material/transmission-tower
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

extra_css:
  - site/style.css

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/typecheck] # the folders, linked as they install
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true # which lists the fields of a result
            show_signature_annotations: true
            docstring_section_style: list
            members_order: source
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
