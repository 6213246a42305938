"""What CSV, HDF5 and Parquet share: each finds columns, and this package makes them a record."""
