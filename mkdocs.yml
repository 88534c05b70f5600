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
  - Tutorials: [tutorial.md, power.md, soil.md]
  - Set up a case: [install.md, physics.md, meshes.md, readings.md, unknowns.md, instruments.md, nonlinear.md, chips.md]
  - Use it: [doubt.md, warnings.md, fit.md, placement.md, online.md, tracking.md, clusters.md, library.md, sampling.md]
  - Reference: [configuration.md, commands.md, api.md, formats.md, glossary.md]
  - Method: [theory.md, method.md, verification.md, measured.md, performance.md, architecture.md]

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
            filters: # members that only the package itself uses
              - "!^_"
              - "!^(assess_|any_times$|compressed$)" # of Model
              - "!^(comm|whitened_forward|row_space|centre|whiten)$" # of LinearProblem
              - "!^sum$" # of ChiSquare
              - "!^save_with$" # of Tracker
