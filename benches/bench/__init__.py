"""The benchmark. It drives real programs through the rig of the interop tests."""
