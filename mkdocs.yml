site_name: ymhybrid
site_description: Charge-conserving hybrid finite elements for the classical Yang–Mills equations
site_dir: out/site
theme: readthedocs
validation:
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - Using it:
      - installation.md
      - examples.md
      - api.md
      - files.md
      - running.md
      - workbench.md
      - adapt.md
      - checkpoints.md
      - clusters.md
  - The mathematics:
      - method.md
      - broken.md
      - links.md
      - higgs.md
      - gauss.md
      - gauge.md
  - Figures:
      - verification.md
      - performance.md
  - developing.md
