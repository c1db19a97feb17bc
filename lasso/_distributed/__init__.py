"""Fitting on a Dask cluster. Its public names are those of `oadm.distributed`."""
