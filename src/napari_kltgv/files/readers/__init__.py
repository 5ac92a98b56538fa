"""One module per format, imported when first needed. Its ``read(path)`` yields `Series` and `Skipped`."""
