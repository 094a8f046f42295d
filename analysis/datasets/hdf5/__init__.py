"""The cell's HDF5 file. docs/hdf5.md describes the layout."""
