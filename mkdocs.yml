site_name: topostore
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/generate/site.py]
exclude_docs: |
  /figures/
  /generate/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from the internet.
  navigation_depth: 3
extra_css: [site.css]
markdown_extensions:
  - codehilite: {noclasses: true, guess_lang: false}
  - toc: {permalink: true}
nav:
  - Home: README.md
  - Tutorial: tutorial.md
  - Concepts: concepts.md
  - How to:
      - Watersheds at gauges: how-to/watersheds.md
      - Rain over a basin: how-to/rain.md
      - Subbasins for a model: how-to/subbasins.md
      - Culverts: how-to/culverts.md
      - Bluespots: how-to/bluespots.md
      - Flood stages: how-to/flood-stages.md
      - Dams upstream: how-to/dams.md
      - A whole country: how-to/country.md
  - Your data: [input.md, voids.md, points.md, rivers.md]
  - Basins and water: [basins.md, values.md, places.md, water.md]
  - The four structures: [trees.md, ridges.md, depressions.md, surface-network.md]
  - Maps and files: [map.md, gis.md, plots.md, export.md, rasters.md, mesh.md, flow.md, coarsening.md]
  - Running it: [python.md, server.md, scale.md, performance.md]
  - Reference: [reference/commands.md, reference/python.md, sql.md, glossary.md, papers.md]
  - The project: [CHANGELOG.md, CONTRIBUTING.md, architecture.md]
