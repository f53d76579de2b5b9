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
  - Studies to follow:
      - studies/first-study.md
      - studies/data-centre.md
      - studies/network-year.md
      - studies/sparing-a-battery.md
      - studies/mosaik-world.md
  - How to:
      - how-to/own-controller.md
      - how-to/sweep-and-size.md
      - how-to/long-runs.md
      - how-to/reports.md
      - how-to/step-a-plant.md
      - how-to/optimiser.md
      - how-to/pick-a-standard.md
  - Reference:
      - reference/scenarios.md
      - reference/signals.md
      - reference/model.md
      - reference/services.md
      - reference/recharging.md
      - reference/site.md
      - reference/network.md
      - reference/mixed-plants-and-money.md
      - reference/figures.md
      - reference/archive.md
      - reference/mosaik.md
      - reference/fmu.md
      - reference/helics.md
      - reference/python.md
      - reference/glossary.md
  - About:
      - about/performance.md
      - about/architecture.md
      - about/earlier-releases.md
