"""One scan, saved in every way that people's tools save it. None of this uses our own writer."""

import gzip
import locale

import h5py
import nibabel
import numpy as np
import pydicom
import SimpleITK as sitk
from scipy.io import netcdf_file

from builders import stored_as

LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def nifti(volume, path, kind=nibabel.Nifti1Image, qform=1, sform=1, order="<"):
    header = kind.header_class(endianness=order)
    header.set_data_dtype(volume.array.dtype)
    image = kind(volume.array, volume.affine, header)
    image.set_qform(volume.affine, qform)
    image.set_sform(volume.affine if sform else np.eye(4), sform, update_affine=False)
    kind(volume.array, None, image.header).to_filename(path)
    return path


def renamed(path, name):
    return path.rename(path.with_name(name))


def scaled(volume, path):
    """Stored as four times the value, less eight."""
    header = nibabel.load(nifti(volume, path)).header.copy()
    header.set_data_dtype("i2")
    header.set_slope_inter(0.25, 2)
    header["vox_offset"] = 352
    voxels = (volume.array.astype("i4") * 4 - 8).astype("i2")
    path.write_bytes(header.binaryblock + bytes(4) + voxels.tobytes("F"))
    return path


def mgh(volume, path):
    nibabel.MGHImage(volume.array.astype("f4"), volume.affine).to_filename(path)
    return path


def analyze(volume, path, zipped=False):
    """With SPM's `.mat` file, which alone holds an orientation."""
    nibabel.Spm2AnalyzeImage(volume.array.astype("f4"), volume.affine).to_filename(path)
    if zipped:
        voxels = path.with_suffix(".img")
        path.with_suffix(".img.gz").write_bytes(gzip.compress(voxels.read_bytes()))
        voxels.unlink()
    return path


def itk_image(volume):
    image, affine = sitk.GetImageFromArray(volume.array.T.copy()), LPS @ volume.affine
    image.SetSpacing(volume.grid.spacing)
    image.SetOrigin(affine[:3, 3].tolist())
    image.SetDirection((affine[:3, :3] / volume.grid.spacing).ravel().tolist())
    return image


def itk(volume, path, compressed=False):
    sitk.WriteImage(itk_image(volume), path, compressed)
    return path


def _minc_axes(volume):
    cosines = volume.affine[:3, :3] / volume.grid.spacing
    starts = np.linalg.solve(cosines, volume.affine[:3, 3])
    for axis, name in enumerate(("xspace", "yspace", "zspace")):
        geometry = {"step": np.float64(volume.grid.spacing[axis]), "start": starts[axis]}
        yield name, volume.grid.shape[axis], geometry | {"direction_cosines": cosines[:, axis]}


def minc1(volume, path):
    with netcdf_file(path, "w") as file:
        for name, size, geometry in _minc_axes(volume):
            file.createDimension(name, size)
            axis = file.createVariable(name, "i", ())
            for key, value in (geometry | {"spacing": b"regular__"}).items():
                setattr(axis, key, value)
        file.createVariable("image", "f", ("zspace", "yspace", "xspace"))[:] = volume.array.T
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", ())
    return path


def minc2(volume, path):
    with h5py.File(path, "w") as file:
        for name, size, geometry in _minc_axes(volume):
            axis = file.create_dataset(f"minc-2.0/dimensions/{name}", data=0)
            axis.attrs.update(geometry | {"length": size, "spacing": np.bytes_("regular__")})
        image = file.create_dataset("minc-2.0/image/0/image", data=volume.array.T.astype("f4"))
        image.attrs["dimorder"] = np.bytes_("zspace,yspace,xspace")
        for name in ("image-min", "image-max"):
            file.create_dataset(f"minc-2.0/image/0/{name}", data=0.0)
    return path


def dicom(volume, folder, series="1.2.826.0.1.3680043.2.1125.1"):
    """A series whose file names are not in the order of its slices."""
    folder.mkdir(parents=True, exist_ok=True)
    image = sitk.Cast(itk_image(volume), sitk.sitkInt16)
    writer, cosines = sitk.ImageFileWriter(), np.reshape(image.GetDirection(), (3, 3))
    before = locale.setlocale(locale.LC_ALL)
    writer.KeepOriginalImageUIDOn()
    writer.SetImageIO("GDCMImageIO")
    for index in range(image.GetDepth()):
        piece, position = image[:, :, index], image.TransformIndexToPhysicalPoint((0, 0, index))
        piece.SetMetaData("0008|0060", "MR")
        piece.SetMetaData("0020|000e", series)
        piece.SetMetaData("0020|0032", "\\".join(f"{value:.6f}" for value in position))
        piece.SetMetaData("0020|0037", "\\".join(f"{v:.8f}" for v in cosines[:, :2].T.ravel()))
        writer.SetFileName(str(folder / f"IM{series[-1]}{index * 7919 % 1000:03}"))
        writer.Execute(piece)
    # GDCM's writer leaves the process in the C locale.
    locale.setlocale(locale.LC_ALL, before)
    return folder


def _with(volume, array):
    return type(volume)(array, volume.affine)


SAVED_AS = {
    "another axis order": lambda v, d: nifti(stored_as(v, "PIL"), d / "a.nii.gz"),
    "qform only": lambda v, d: nifti(v, d / "a.nii", sform=0),
    "sform only": lambda v, d: nifti(v, d / "a.nii", qform=0),
    "big-endian": lambda v, d: nifti(v, d / "a.nii", order=">"),
    "NIfTI-2": lambda v, d: nifti(v, d / "a.nii.gz", nibabel.Nifti2Image),
    "NIfTI pair": lambda v, d: nifti(v, d / "a.hdr", nibabel.Nifti1Pair),
    "fourth axis": lambda v, d: nifti(_with(v, v.array[..., None]), d / "a.nii"),
    "scl_slope": lambda v, d: scaled(v, d / "a.nii"),
    "floats": lambda v, d: nifti(_with(v, v.array.astype("f8")), d / "a.nii"),
    "upper case": lambda v, d: renamed(nifti(v, d / "a.nii.gz"), "A.NII.GZ"),
    "mixed case": lambda v, d: renamed(nifti(v, d / "a.nii.gz"), "A.NII.gz"),
    "accents": lambda v, d: nifti(v, d / "sujet né 1.nii"),
    "Analyze": lambda v, d: analyze(v, d / "a.hdr"),
    "Analyze by its voxels": lambda v, d: analyze(v, d / "a.img"),
    "Analyze, zipped": lambda v, d: analyze(v, d / "a.hdr", zipped=True),
    "MGH": lambda v, d: mgh(v, d / "a.mgh"),
    "MGZ": lambda v, d: renamed(mgh(v, d / "a.mgz"), "A.MGZ"),
    "MINC 1": lambda v, d: minc1(v, d / "a.mnc"),
    "MINC 2": lambda v, d: minc2(v, d / "a.mnc"),
    "NRRD": lambda v, d: renamed(itk(v, d / "a.nrrd", True), "né.NRRD"),
    "NRRD, detached": lambda v, d: itk(v, d / "a.nhdr"),
    "MetaImage": lambda v, d: renamed(itk(v, d / "a.mha"), "A.MHA"),
    "MetaImage, zipped": lambda v, d: itk(v, d / "a.mha", True),
    "MetaImage, detached": lambda v, d: itk(v, d / "a.mhd"),
    "DICOM": lambda v, d: dicom(v, d / "series"),
}


def segmentation(volume, path, segments):
    """As 3D Slicer saves one. A segment is a name, a value and a layer. Layers come first."""
    place, layers = LPS @ volume.affine, volume.array.ndim - 3
    vectors = [f"({','.join(map(str, place[:3, k]))})" for k in range(4)]
    header = f"""NRRD0004
type: unsigned char
dimension: {volume.array.ndim}
space: left-posterior-superior
sizes: {" ".join(map(str, volume.array.shape))}
space directions: {"none " * layers}{" ".join(vectors[:3])}
kinds: {"list " * layers}domain domain domain
encoding: raw
space origin: {vectors[3]}
"""
    for k, (name, value, layer) in enumerate(segments):
        header += f"Segment{k}_Name:={name}\n"
        header += f"Segment{k}_LabelValue:={value}\nSegment{k}_Layer:={layer}\n" * bool(value)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(f"{header}\n".encode() + volume.array.astype("u1").tobytes("F"))
    return path


def _item(**tags):
    item = pydicom.Dataset()
    item.update(tags)
    return [item]


def enhanced_dicom(volume, path, order, slopes=None):
    """One Enhanced MR file, whose frames are the slices `order`."""
    place, spacing = LPS @ volume.affine, volume.grid.spacing
    (file,) = _item(SOPClassUID=pydicom.uid.EnhancedMRImageStorage, Modality="MR")
    file.SOPInstanceUID, file.SeriesInstanceUID = "1.2.3.4", "1.2.3"
    tilt = (place[:3, :2] / spacing[:2]).T.ravel().round(8).tolist()
    file.SharedFunctionalGroupsSequence = _item(
        PlaneOrientationSequence=_item(ImageOrientationPatient=tilt),
        PixelMeasuresSequence=_item(PixelSpacing=[round(spacing[k], 6) for k in (1, 0)]),
    )
    slopes = slopes or [1] * len(order)
    file.PerFrameFunctionalGroupsSequence = [
        *(
            _item(
                PlanePositionSequence=_item(
                    ImagePositionPatient=[*(place @ (0, 0, k, 1))[:3].round(6)]
                ),
                PixelValueTransformationSequence=_item(RescaleSlope=slope, RescaleIntercept=0),
            )[0]
            for k, slope in zip(order, slopes, strict=True)
        )
    ]
    frames = (volume.array[..., order] / slopes).T.astype("u2")
    file.set_pixel_data(frames, "MONOCHROME2", 16, generate_instance_uid=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    file.save_as(path, enforce_file_format=True)
    return path
