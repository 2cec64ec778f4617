site_name: calmatch
theme: readthedocs
nav:
  - index.md
  - tutorial.md
  - migration.md
  - recipes.md
  - method.md
  - reference.md
  - files.md
  - validation.md
  - speed.md
  - limits.md
  - architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
