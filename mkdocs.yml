site_name: twsf_xr
site_description: Forecast what would happen if more of your units adopted a policy
theme:
  name: readthedocs
  highlightjs: false # It would load from the network.
extra_css: [manual.css]
use_directory_urls: false
exclude_docs: hooks/
watch: [README.md, twsf_xr]
hooks:
  - docs/hooks/repository.py
  - docs/hooks/docstrings.py
markdown_extensions:
  - def_list
  - codehilite: { noclasses: true, guess_lang: false }
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Start here:
      - tutorial.md
      - glossary.md
  - How to:
      - data.md
      - results.md
      - effects.md
      - planning.md
      - impact.md
      - spells.md
      - backtests.md
      - models.md
      - cli.md
      - store.md
      - scaling.md
      - sweeps.md
  - Background:
      - method.md
      - assumptions.md
      - paper.md
      - nfl.md
      - benchmarks.md
  - Look up:
      - reference.md
      - tuning.md
  - Contribute:
      - architecture.md
      - contributing.md
      - new-model.md
      - formats.md
