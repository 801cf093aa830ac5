site_name: ymhybrid
site_description: Charge-conserving hybrid finite elements for the classical Yang–Mills equations
site_dir: out/site
theme: readthedocs
validation:
  anchors: warn
  unrecognized_links: warn
