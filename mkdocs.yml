site_name: chansounder
site_description: Radio channel sounding, from the instruments to the channel model
site_dir: build/site
strict: true
hooks: [docs/scripts/site_hooks.py]
exclude_docs: scripts/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The default fonts come from the network.
  features: [navigation.sections, navigation.top, search.highlight]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api]
          options:
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_toc: true
            docstring_section_style: list

nav:
  - Home: index.md
  - Tutorials:
      - first-campaign.md
      - tutorial-turntable.md
      - tutorial-overnight.md
      - tutorial-link.md
  - How to measure:
      - instruments.md
      - arrays.md
      - two-ends.md
      - continuous.md
      - depth.md
      - unattended.md
      - simulation.md
      - gui.md
      - explore.md
      - scripting.md
      - adding-a-driver.md
  - How to process:
      - importing.md
      - exporting.md
      - processing.md
      - estimation.md
      - estimation-uca.md
      - clustering.md
      - models.md
      - stationarity.md
      - diagnostics.md
      - raytracing.md
  - Reference:
      - campaign.md
      - formats.md
      - import-formats.md
      - room-files.md
      - model-files.md
      - model-table.md
      - nonstationary-models.md
      - statistics.md
      - methods.md
      - estimation-method.md
      - glossary.md
      - changelog.md
  - Python API:
      - api/index.md
      - api/core.md
      - api/measuring.md
      - api/drivers.md
      - api/storage.md
      - api/sessions.md
      - api/paths.md
      - api/clusters.md
      - api/statistics.md
      - api/models.md
      - api/raytracing.md
  - Validation:
      - figures.md
      - model-checks.md
  - Development:
      - contributing.md
      - architecture.md
