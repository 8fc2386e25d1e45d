"""DICOM series, and that nothing of the patient leaves a header."""

import gzip
import zipfile

import nibabel
import numpy as np
import pytest
from pydicom.dataset import Dataset
from pydicom.uid import MRImageStorage, generate_uid

from mevi_fenics import InputError, read_waves
from mevi_fenics.cli import main
from mevi_fenics.io.scans import is_scan

PRIVATE = {
    "PatientName": "Zyxwv^Qrstu",
    "PatientID": "ID7730041",
    "PatientBirthDate": "19610417",
    "StudyDate": "20190823",
}
SECRETS = ("Zyxwv", "Qrstu", "7730041", "19610417", "20190823")


def image(pixels, k=0, number=1, series=1, kind="P", **elements):
    """Its rows and columns run so that the voxels have the positive coordinates of NIfTI's world."""
    dataset = Dataset()
    dataset.set_pixel_data(np.ascontiguousarray(pixels.T, dtype=np.uint16), "MONOCHROME2", 12)
    place = {
        "ImagePositionPatient": [0, 0, 2 * k],
        "ImageOrientationPatient": [-1, 0, 0, 0, -1, 0],
        "PixelSpacing": [2, 2],
    }
    numbers = {
        "InstanceNumber": number,
        "SeriesNumber": series,
        "SeriesInstanceUID": generate_uid(entropy_srcs=[str(series)]),
    }
    rescale = {"RescaleSlope": 2, "RescaleIntercept": -4096} if kind == "P" else {}
    dataset.update(PRIVATE | place | numbers | rescale | {"SOPClassUID": MRImageStorage} | elements)
    dataset.ImageType = ["ORIGINAL", "PRIMARY", kind, "ND"]
    return dataset


def save(datasets, folder):
    """In no order, under names such as scanners give."""
    folder.mkdir(exist_ok=True)
    for place, dataset in zip(np.random.default_rng(0).permutation(len(datasets)), datasets, strict=True):
        dataset.save_as(folder / f"Zyxwv.MR.{place}.20190823.IMA", enforce_file_format=True)
    return folder


@pytest.fixture
def scan(mr):
    """The amplitudes, and their (i, j, k, offsets, directions) phase as stored."""
    exact = mr.waves((16, 14, 3))
    return exact, (mr.integers(mr.wrapped(mr.offsets(exact, 4))) + 4096) // 2


def test_one_series_in_the_order_acquired_with_its_magnitude(mr, scan, tmp_path):
    exact, phase = scan
    files = [image(phase[:, :, k, t, c], k, 1 + k + 3 * (t + 4 * c)) for k, t, c in np.ndindex(3, 4, 3)]
    files += [image(np.full((16, 14), 500), k, 1 + k, series=2, kind="M") for k in range(3)]
    folder = save(files, tmp_path / "scan")
    (folder / "README.txt").write_text("exported")
    assert is_scan(folder, {})
    (found,) = read_waves(folder, frequency=50)
    assert mr.error(found, exact) < 0.01 and found.points.min() == 0
    assert np.allclose(found.deviations, 0.01 * np.sqrt(2 / 4), rtol=0.15)


def test_tags_say_which_image_is_which(mr, scan, tmp_path):
    exact, phase = scan
    files = [
        image(phase[:, :, k, t, c], k, 40 - 3 * t - k, series=9 + c, TriggerTime=5 * t)
        for k, t, c in np.ndindex(3, 4, 3)
    ]
    folder = save(files, tmp_path / "scan")
    for tags in (
        {"t": "TriggerTime", "c": "SeriesNumber"},
        {"c": "(0020,0011)", "t": "0018,1060"},
        {"t": "TriggerTime"},
    ):
        assert mr.error(read_waves(folder, frequency=50, tags=tags)[0], exact) < 0.01
    with pytest.raises(InputError, match="mixed series: the images belong to 3"):
        read_waves(folder, frequency=50)
    with pytest.raises(InputError, match="Did you mean 'TriggerTime'"):
        read_waves(folder, frequency=50, tags={"t": "triggertime"})
    with pytest.raises(InputError, match="no value for t"):
        read_waves(folder, frequency=50, tags={"t": "EchoTime"})


def test_a_missing_offset_is_noticed(mr, tmp_path):
    phase = (mr.integers(mr.wrapped(mr.offsets(mr.waves((16, 14, 1))))) + 4096) // 2
    folder = save(
        [image(phase[:, :, 0, t, 0], 0, 1 + t, TriggerTime=5 * t) for t in range(8) if t != 5], tmp_path / "scan"
    )
    for tags in (None, {"t": "TriggerTime"}):
        assert "have a gap" in read_waves(folder, frequency=50, tags=tags)[0].warnings[0]


def test_an_enhanced_file_holds_all_the_frames(mr, scan, tmp_path):
    exact, phase = scan
    dataset = image(phase[..., 0].reshape(16, 14, 12))
    del dataset.ImagePositionPatient
    dataset.PerFrameFunctionalGroupsSequence = []
    for k, _ in np.ndindex(3, 4):
        position, group = Dataset(), Dataset()
        position.ImagePositionPatient = [0, 0, 2 * k]
        group.PlanePositionSequence = [position]
        dataset.PerFrameFunctionalGroupsSequence.append(group)
    assert mr.error(read_waves(save([dataset], tmp_path / "scan"), frequency=50)[0], exact[..., 0]) < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda files: files.pop(), "one is missing"),
        (lambda files: files[0].update({"PatientID": "other"}), "several patients or studies"),
        (lambda files: files[0].update({"PixelSpacing": [1, 1]}), "differ in size or orientation"),
        (lambda files: files[0].update({"PixelData": b"00"}), r"DICOM file \d+ of 12 is damaged"),
        (lambda files: [each.update({"ImagePositionPatient": [0, 0, 9]}) for each in files[8:]], "not evenly spaced"),
        (lambda files: [each.update({"InstanceNumber": 1}) for each in files], "same number"),
        (
            lambda files: [each.update({"ImageType": ["ORIGINAL", "PRIMARY", "M"]}) for each in files],
            "magnitude images",
        ),
    ],
)
def test_a_bad_series_names_its_cause_and_not_its_patient(scan, tmp_path, change, message):
    files = [image(scan[1][:, :, k, t, 0], k, 1 + t) for k, t in np.ndindex(3, 4)]
    change(files)
    with pytest.raises(InputError, match=message) as raised:
        read_waves(save(files, tmp_path / "scan"), frequency=50)
    assert not any(secret in str(raised.value) for secret in SECRETS)


def contents(path):
    if path.suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            return b"".join(map(archive.read, archive.namelist()))
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


@pytest.mark.parametrize("kind", ["dicom", "nifti"])
def test_no_output_holds_the_patients_name_number_or_dates(mr, tmp_path, capfd, kind):
    i, j = np.indices((12, 12, 1))[:2]
    phase = mr.integers(mr.wrapped(mr.offsets(np.exp(-0.3j * i - 0.4j * j)[..., None], 4)))[..., 0]
    if kind == "dicom":
        source = save([image((phase[:, :, 0, t] + 4096) // 2, 0, 1 + t) for t in range(4)], tmp_path / "scan")
    else:
        written = nibabel.load(mr.nifti(phase))
        written.header["descrip"], written.header["aux_file"] = "Zyxwv^Qrstu 20190823", "ID7730041"
        written.header["db_name"], written.header["intent_name"] = "19610417", "Zyxwv"
        written.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", repr(PRIVATE).encode()))
        nibabel.save(written, source := tmp_path / "named.nii")
    law = ["--law", "antiplane_shear", "--density", "1000 kg/m^3", "--prior", "uniform"]
    assert main(["inspect", str(source), "--quantity", "phase", "--json"]) == 0
    assert (
        main(["infer", str(source), "--quantity", "phase", "--frequency", "50 Hz", *law, "-o", str(tmp_path / "out")])
        == 0
    )
    outputs = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert {".gz", ".html", ".json", ".toml", ".npz"} <= {path.suffix for path in outputs}
    everything = "".join(capfd.readouterr()).encode() + b"".join(map(contents, outputs))
    for secret in SECRETS:
        assert secret.encode() not in everything and secret.encode("utf-32-le") not in everything
