site_name: basestock
site_description: Inventory policies for process networks under uncertainty
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/hooks.py]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["docs/hooks.py:PolicyDocstring"]
            filters: ["!^_"]
            inherited_members: [save]
            docstring_options: { returns_multiple_items: false }
            merge_init_into_class: true
            separate_signature: true
            show_root_toc_entry: false
            show_source: false
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/planner.md
      - tutorials/researcher.md
      - gallery.md
  - Guides:
      - guides/choosing.md
      - guides/case-file.md
      - guides/own-data.md
      - guides/own-constraints.md
      - guides/external-solvers.md
      - guides/studies.md
      - guides/lpkit.md
  - Explanation:
      - explanation/reading-a-plan.md
      - explanation/model.md
      - explanation/equations.md
      - explanation/rule.md
      - explanation/targets.md
      - explanation/search.md
      - explanation/certificate.md
      - explanation/paper.md
      - explanation/architecture.md
  - Reference:
      - reference/site-tables.md
      - reference/case-files.md
      - reference/histories.md
      - reference/other-files.md
      - reference/command.md
      - API:
          - reference/api.md
          - reference/api/policies.md
          - reference/api/netmodel.md
          - reference/api/lpkit.md
      - reference/glossary.md
  - benchmarks.md
  - releases.md
