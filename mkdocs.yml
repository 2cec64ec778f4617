site_name: calmatch
theme: readthedocs
nav:
  - index.md
  - install.md
  - tutorial.md
  - study_file.md
  - designs.md
  - time.md
  - stopping.md
  - effects.md
  - subsets.md
  - models.md
  - checks.md
  - imputed.md
  - reporting.md
  - migration.md
  - scripts.md
  - r.md
  - recipes.md
  - warnings.md
  - glossary.md
  - method.md
  - reference.md
  - api.md
  - files.md
  - validation.md
  - speed.md
  - limits.md
  - upgrading.md
  - architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
