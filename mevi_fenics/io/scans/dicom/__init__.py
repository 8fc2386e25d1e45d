"""Scans in DICOM series.

Only what lays the images out is read from a header: no name, number or date of a patient or a study is kept, and no
message quotes a header's value or a file's name.
"""

from mevi_fenics.io.scans.dicom.series import magnitude, read

__all__ = ["magnitude", "read"]
