"""Other libraries' fusion, as outside references for ours."""

import tempfile

import numpy as np
from pydantic import Field

from atlasbench_methods.fusion.blocks import blocks_of
from atlasbench_methods.fusion.patches import PatchParams
from atlasbench_methods.fusion.voting import disputed, majority
from atlasbench_registry import Case, Labels, Method, Needs

_BLOCK_SIDE = 64


class Staple(Method):
    """SimpleITK's multi-label STAPLE, which estimates each atlas's reliability."""

    name = "staple"
    source = "Warfield et al. 2004; Rohlfing et al. 2004"
    needs = Needs(atlases="deformable", atlas_images=False)

    def predict(self, case: Case) -> Labels:
        import SimpleITK as sitk

        fused, undecided = majority(case.atlases.labels), self.task.classes
        if disputed(case.atlases.labels).any():
            raters = [
                sitk.GetImageFromArray(each.astype(np.uint16)) for each in case.atlases.labels
            ]
            estimate = sitk.GetArrayFromImage(sitk.MultiLabelSTAPLE(raters, undecided))
            fused = np.where(estimate == undecided, fused, estimate).astype(fused.dtype)
        return fused


class AntsJointParams(PatchParams):
    beta: float = Field(4.0, gt=0)
    """The power of each entry of the matrix of pairwise errors."""
    ridge: float = Field(0.01, gt=0)
    """Added to that matrix's diagonal; ANTsPy calls it `rho`."""


class AntsJointLabelFusion(Method):
    """ANTsPy's joint label fusion, where the atlases disagree."""

    name = "ants-jlf"
    source = "Wang et al. 2013, as implemented in ANTs"
    needs = Needs(atlases="deformable")
    params: AntsJointParams

    def predict(self, case: Case) -> Labels:
        import ants

        params, where = self.params, disputed(case.atlases.labels)
        fused: Labels = case.atlases.labels[0].copy()
        radius = params.patch_radius
        margin = 2 * radius + params.search_radius
        # In blocks, because ANTs keeps a probability image for every label.
        for block in blocks_of(where, _BLOCK_SIDE):
            mask = np.pad(block.cut(where, radius), margin - radius)
            # ANTsPy takes label 0 for "no vote", so the classes go in raised by one.
            labels = block.cut(case.atlases.labels, margin).astype(np.float32) + 1
            with tempfile.TemporaryDirectory(prefix="atlasbench-jlf-") as folder:
                result = ants.joint_label_fusion(
                    ants.from_numpy(block.cut(case.image, margin)),
                    ants.from_numpy(mask.astype(np.float32)),
                    [ants.from_numpy(each) for each in block.cut(case.atlases.images, margin)],
                    label_list=[ants.from_numpy(each) for each in labels],
                    beta=params.beta,
                    rho=params.ridge,
                    rad=radius,
                    r_search=params.search_radius,
                    output_prefix=f"{folder}/",
                )
            fused[block.where] = result["segmentation"].numpy()[*(block.voxels + margin).T] - 1
        return fused
