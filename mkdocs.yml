# `mkdocs build` writes the manual to site/. It needs no network, and its pages fetch nothing.
site_name: goalbayes
use_directory_urls: false # so that the pages open from disk
hooks: [scripts/site_hooks.py]

theme:
  name: mkdocs
  highlightjs: false # it would come from another host
  navigation_depth: 3

# A page that is not listed here goes under "More".
nav:
  - Home: index.md
  - Start: [install.md, tutorial.md, power.md, soil.md, glossary.md]
  - Describe a case: [configuration.md, physics.md, unknowns.md, materials.md, meshes.md, readings.md]
  - Run it: [commands.md, warnings.md, convergence.md, online.md, tracking.md, placement.md, fit.md]
  - Go large: [performance.md, clusters.md, slurm.md]
  - Check it: [theory.md, method.md, state-space.md, verification.md, measured.md]
  - Program: [library.md, api.md, architecture.md, extending.md]

validation:
  anchors: warn
  absolute_links: warn
  unrecognized_links: warn

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight: {noclasses: true}
  - toc:
      # The anchors that a git host gives to the same headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^(assess_|any_times$|compressed$)"] # the rest are internal to Model
