"""One module per file format. Each finds its files and reads them as they are."""
