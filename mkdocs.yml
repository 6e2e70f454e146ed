# `make docs` builds out/site. The pages are written for a git host, and scripts/manual adapts them.
site_name: pyglmmtmb
site_dir: out/site
strict: true
# So that the site can be read from its folder, with no server.
use_directory_urls: false

nav:
  - Start:
      - Overview: index.md
      - install.md
      - first-analysis.md
      - Choosing a model: choosing.md
      - Upgrading: upgrading.md
  - Prepare the records:
      - logbooks.md
      - targeting.md
  - Fit a model:
      - fitting.md
      - smooths.md
      - spatial.md
      - Comparing models: comparing.md
      - selection.md
      - predicting.md
  - Make and check an index:
      - indices.md
      - diagnostics.md
      - robustness.md
      - Cross-checking: crosscheck.md
  - Hand it on:
      - plots.md
      - maps.md
      - report.md
      - exports.md
      - storage.md
      - command-line.md
  - API:
      - By task: api.md
      - pg: api/pg.md
      - pg.Model: api/pg.Model.md
      - pg.Fit: api/pg.Fit.md
      - pg.Index: api/pg.Index.md
      - pg.Mesh: api/pg.Mesh.md
      - Results: api/Results.md
      - pg.logbooks: api/pg.logbooks.md
      - pg.plots: api/pg.plots.md
      - pg.tweedie: api/pg.tweedie.md
  - Methods and evidence:
      - methods.md
      - validation.md
      - r-and-python.md
      - papers.md
      - performance.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  # It would be fetched. Pygments colours the code instead.
  highlightjs: false
extra_css: [site.css]

hooks: [scripts/manual/pages.py]
watch: [README.md, pyglmmtmb]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that a git host gives.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/manual/docstrings.py]
            docstring_style: null
            line_length: 90
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
