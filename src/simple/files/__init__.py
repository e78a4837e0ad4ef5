"""Our own files: the HDF5 layouts with their migrations, and the text tables."""
