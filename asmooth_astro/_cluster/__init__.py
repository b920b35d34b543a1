"""The Dask cluster on which a batch or a mosaic is smoothed."""
