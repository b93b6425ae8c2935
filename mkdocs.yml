# `make docs` builds site/, which is read from the disk and loads nothing from a network.
# The navigation is the list of pages in docs/index.md: see docs/theme/hooks.py.
site_name: beamctl
strict: true
use_directory_urls: false
hooks: [docs/theme/hooks.py]
extra_css: [theme/manual.css]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: source/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
    accent: blue

plugins: [search, offline]

extra:
  generator: false
  polyfills: [theme/iframe-worker.js]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
