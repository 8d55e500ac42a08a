"""All that is stored or scheduled: datasets, the cache and jobs."""
