"""Where steps run: `on_threads`, `on_processes` or `on_cluster`. The results are the same."""
