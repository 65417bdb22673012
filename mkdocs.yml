site_name: wetcow-torch
site_description: Recurrent PyTorch layers of coupled wave modes
strict: true
use_directory_urls: false  # so that the pages also open from disk
hooks: [docs/site/hooks.py]
watch: [README.md, wetcow_torch, training]
exclude_docs: |
  /site/*.py
  __pycache__/
not_in_nav: /repository/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The theme's fonts would come from the network.
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub does

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            docstring_options: {warnings: false}
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            filters: ["!^_", "!_extra_state$", "!^encode$"]
            inherited_members: true
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - The layer: layers.md
  - Jobs:
      - Whole series: series.md
      - Steps and devices: steps.md
      - Physical systems: systems.md
      - Brain networks: brains.md
  - Using the command:
      - Your files: files.md
      - Runs: runs.md
  - Reference:
      - Results: results.md
      - The equation: model.md
      - Public names: api.md
      # docs/site/hooks.py adds a page for each module here.
  - For contributors:
      - Contributing: repository/CONTRIBUTING.md
      - Architecture: architecture.md
