site_name: ymhybrid
site_description: Charge-conserving hybrid finite elements for the classical Yang–Mills equations
site_dir: out/site
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/typeset.py]
extra_css: [style.css]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette: { primary: indigo }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            extensions: [docs/properties.py]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_attribute_values: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.snippets: { check_paths: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 4 }
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
nav:
  - Home: index.md
  - Tutorial:
      - installation.md
      - tutorial.md
      - examples.md
  - Guides:
      - choosing.md
      - files.md
      - running.md
      - workbench.md
      - higgs.md
      - gauss.md
      - gauge.md
      - adapt.md
      - absorbing.md
      - cosmology.md
      - checkpoints.md
      - clusters.md
  - Methods:
      - physics.md
      - method.md
      - broken.md
      - links.md
      - verification.md
      - performance.md
  - Reference:
      - api.md
      - reference.md
      - terms.md
      - format.md
      - changelog.md
      - developing.md
