"""Other libraries' fusion, as outside references for ours."""

import tempfile
from collections.abc import Sequence
from operator import getitem

import numpy as np
from pydantic import Field
from scipy.special import softmax

from atlasbench_methods.fusion.blocks import Block, fused_in_blocks
from atlasbench_methods.fusion.patches import PatchParams
from atlasbench_methods.fusion.voting import disputed, majority, votes_at
from atlasbench_registry import Case, Labels, Needs, Probabilistic, Probabilities, Ranking
from atlasbench_registry.tallies import tallied
from atlasbench_registry.threads import reserved_threads

_BLOCK_SIDE, _VOXELS_AT_ONCE = 64, 4096
_TINY = 1e-30


class Staple(Probabilistic):
    """SimpleITK's multi-label STAPLE, which estimates each atlas's reliability."""

    name = "staple"
    source = "Warfield et al. 2004; Rohlfing et al. 2004"
    needs = Needs(atlases="deformable", atlas_images=False)

    def predict_probabilities(self, case: Case) -> Probabilities:
        import SimpleITK as sitk

        labels, undecided = case.atlases.labels, self.task.classes
        plain = majority(labels)
        if not len(voxels := np.flatnonzero(disputed(labels))):
            return plain
        staple = sitk.MultiLabelSTAPLEImageFilter()
        staple.SetLabelForUndecidedPixels(undecided)
        raters = [sitk.GetImageFromArray(each.astype(np.uint16)) for each in labels]
        estimate = sitk.GetArrayFromImage(staple.Execute(raters))
        fused = np.where(estimate == undecided, plain.labels, estimate).astype(labels.dtype)
        confusions = [staple.GetConfusionMatrix(atlas) for atlas in range(len(labels))]
        return Probabilities(fused, voxels, _posteriors(labels, voxels, confusions))


def _posteriors(labels: Labels, voxels: Labels, confusions: list[Sequence[float]]) -> Ranking:
    """STAPLE's last E-step, whose weights SimpleITK does not return."""
    count, found = int(labels.max()) + 1, Ranking.blank(len(voxels))
    sizes = sum(np.bincount(each.ravel(), minlength=count) for each in labels)
    prior = np.log(sizes + _TINY)
    of_vote = np.log(np.reshape(confusions, (len(labels), -1, count)) + _TINY)
    for start in range(0, len(voxels), _VOXELS_AT_ONCE):
        some = slice(start, start + _VOXELS_AT_ONCE)
        logits = prior + sum(map(getitem, of_vote, votes_at(labels, voxels[some])))
        found.put(some, Ranking.of(softmax(logits, 1)))
    return found


class AntsJointParams(PatchParams):
    beta: float = Field(4.0, gt=0)
    """The power of each entry of the matrix of pairwise errors."""
    ridge: float = Field(0.01, gt=0)
    """Added to that matrix's diagonal; ANTsPy calls it `rho`."""


class AntsJointLabelFusion(Probabilistic):
    """ANTsPy's joint label fusion, where the atlases disagree."""

    name = "ants-jlf"
    source = "Wang et al. 2013, as implemented in ANTs"
    needs = Needs(atlases="deformable")
    params: AntsJointParams

    def predict_probabilities(self, case: Case) -> Probabilities:
        import ants

        params, where = self.params, disputed(case.atlases.labels)
        radius = params.patch_radius
        margin = 2 * radius + params.search_radius

        def fuse(block: Block) -> Ranking:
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
            places = (block.voxels + margin).T
            shares = np.stack([each.numpy()[*places] for each in result["probabilityimages"]])
            classes = np.array(result["segmentation_numbers"], np.int16)[:, None] - 1
            return tallied(np.broadcast_to(classes, shares.shape), shares.clip(0))

        # In blocks, because ANTs keeps a probability image for every label. It has its own threads.
        with reserved_threads(1):
            return fused_in_blocks(case.atlases.labels, _BLOCK_SIDE, fuse)
