"""The back end for large volumes. It works on voxels, by Fourier transforms, with no matrix."""
