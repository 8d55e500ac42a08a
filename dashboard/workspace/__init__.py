"""All that is stored: datasets, verdicts, views, the cache, bundles and uploads."""
