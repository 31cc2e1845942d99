# `make site` builds the manual into site/. Open site/index.html; it needs no server and no network.
site_name: dash-cache-testbed
site_description: A Mininet testbed for studying how caches and prefetching change video quality
strict: true
use_directory_urls: false

hooks:
  - scripts/site/hooks.py

theme:
  name: material
  font: false # Web fonts would come from another host.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight

plugins:
  - search:
      # Dotted keys are split into their parts. Underscores split nothing, so that a column is found by its name.
      separator: '[\s\-.,:=/()]+'
  - offline

extra:
  polyfills:
    - scripts/site/iframe-worker.js

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# Pages outside docs/ are there because a page links to them.
not_in_nav: |
  /results/
  /examples/
  /benchmarks/

# Paths start at the repository's root, since the hook gives the site the repository's layout.
nav:
  - Start:
      - Overview: README.md
      - docs/concepts.md
      - docs/tutorial.md
      - All pages: docs/README.md
  - How-to:
      - First questions:
          - docs/how-to/compare-abrs.md
          - docs/how-to/size-a-cache.md
          - docs/how-to/mend-a-failed-run.md
      - Write an algorithm:
          - docs/how-to/write-a-prefetcher.md
          - docs/how-to/write-an-abr.md
          - docs/how-to/write-a-storage-policy.md
          - docs/how-to/debug-a-policy.md
          - docs/how-to/train-a-policy.md
      - Compare and publish:
          - docs/how-to/compare-systems.md
          - docs/how-to/tune-a-policy.md
          - docs/how-to/confirm-on-real-tcp.md
          - docs/how-to/enter-the-arena.md
          - docs/how-to/use-python.md
          - docs/how-to/make-figures.md
          - docs/how-to/pack-an-artifact.md
      - Video and viewers:
          - docs/how-to/use-your-video.md
          - docs/how-to/use-traces.md
          - docs/how-to/model-viewers.md
          - docs/how-to/play-a-feed.md
          - docs/how-to/stream-live.md
          - docs/how-to/replay-a-log.md
          - docs/how-to/use-real-players.md
          - docs/how-to/run-the-cache-as-a-proxy.md
      - Networks and machines:
          - docs/how-to/describe-a-network.md
          - docs/how-to/load-a-network-file.md
          - docs/how-to/change-the-queue.md
          - docs/how-to/add-background-traffic.md
          - docs/how-to/use-http2-or-http3.md
          - docs/how-to/crash-a-server.md
          - docs/how-to/steer-viewers.md
          - docs/how-to/move-a-viewer.md
          - docs/how-to/run-your-own-program.md
          - docs/how-to/use-the-virtual-clock.md
          - docs/how-to/use-real-hosts.md
          - docs/how-to/use-a-cluster.md
  - Exercises:
      - docs/exercises/why-abrs-differ.md
      - docs/exercises/what-a-cache-does-to-an-abr.md
      - docs/exercises/write-a-prefetcher-for-the-arena.md
  - Reference:
      - Scenario keys: docs/scenarios.md
      - Commands: docs/commands.md
      - Metrics: docs/metrics.md
      - Built-in algorithms: docs/algorithms.md
      - API: docs/api.md
      - docs/results.md
      - docs/inputs.md
      - docs/player.md
      - docs/proxy.md
      - docs/fidelity.md
      - docs/simulator.md
  - Papers:
      - docs/papers/smart-cache.md
      - docs/papers/jit.md
      - docs/papers/dsmc.md
      - docs/papers/lfbm.md
  - Measurements: docs/measurements.md
  - Project:
      - docs/upgrading.md
      - docs/architecture.md
      - CONTRIBUTING.md
