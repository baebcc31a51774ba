"""The zarr store: its layout, its checksums and its one writer."""
