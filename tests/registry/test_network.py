import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from monai.losses import DiceLoss

from atlasbench_registry.batches import Batch
from atlasbench_registry.losses import segmentation_loss
from atlasbench_registry.windows import classify_in_windows

shapes = st.tuples(*[st.integers(1, 9)] * 3)


def test_the_loss_is_cross_entropy_plus_monais_batch_dice():
    torch.manual_seed(0)
    logits, labels = torch.randn(2, 4, 5, 6, 7), torch.randint(4, (2, 5, 6, 7))
    entropy = torch.nn.functional.cross_entropy(logits, labels)
    dice = DiceLoss(include_background=False, to_onehot_y=True, softmax=True, batch=True)
    assert segmentation_loss(logits, labels, dice=False).item() == pytest.approx(
        entropy.item(), abs=1e-5
    )
    expected = entropy + dice(logits, labels[:, None])
    assert segmentation_loss(logits, labels, dice=True).item() == pytest.approx(
        expected.item(), abs=1e-5
    )


@given(shapes, shapes, st.sampled_from([0, 0.25, 0.9]))
def test_windows_put_every_voxel_back_in_its_place(shape, window, overlap):
    classes = torch.from_numpy(np.random.default_rng(0).integers(5, size=(1, 1, *shape)))

    def one_hot(batch):
        assert batch.image.shape[2:] == window
        return torch.nn.functional.one_hot(batch.image[:, 0], 5).movedim(-1, 1)

    volume = Batch(classes, classes[:, :0], classes[:, :0])
    assert np.array_equal(classify_in_windows(volume, window, overlap, one_hot), classes[0, 0])
