"""What is written from the analysis: exports, ``analysis.zarr``, and rounded numbers."""
