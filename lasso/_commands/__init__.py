"""`oadm fit` and `oadm predict`."""
