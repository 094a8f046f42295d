"""The cell record, its HDF5 file and the outside formats."""
