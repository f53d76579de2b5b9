site_name: fwsim
site_description: Flywheel energy storage for smart-grid co-simulation
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false

nav:
  - index.md
  - first-study.md
  - Worked studies:
      - cosimulation.md
      - network-year.md
      - long-run.md
      - hybrid.md
      - data-centre.md
      - coupling.md
  - Reference:
      - scenarios.md
      - signals.md
      - model.md
      - services.md
      - controller.md
      - recharging.md
      - figures.md
      - battery.md
      - site.md
      - network.md
      - sweeps.md
      - archive.md
      - report.md
      - plant.md
      - mosaik.md
      - fmu.md
      - helics.md
      - api.md
      - glossary.md
  - About:
      - performance.md
      - architecture.md
