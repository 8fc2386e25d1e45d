"""The Newton engine's back end for large volumes. It works on the voxel grid, by Fourier transforms, with no matrix."""
