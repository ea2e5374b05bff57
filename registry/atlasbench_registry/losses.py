"""The default segmentation losses."""

import torch
from torch import Tensor


def segmentation_loss(logits: Tensor, labels: Tensor, *, dice: bool) -> Tensor:
    """Cross-entropy of (batch, classes, ...) logits, plus soft Dice loss if `dice`.

    Dice is pooled over the batch and averaged over the foreground classes. No one-hot copy of the
    labels is made, which matters with hundreds of classes.
    """
    classes = logits.shape[1]
    # Classes first: a softmax over a short last axis is several times slower on a CPU.
    scores = logits.movedim(1, 0).float().contiguous().view(classes, -1)
    truth = labels.reshape(-1)
    log_probabilities = scores.log_softmax(0)
    log_of_truth = log_probabilities.gather(0, truth[None])[0]
    cross_entropy = -log_of_truth.mean()
    if not dice:
        return cross_entropy
    overlap = scores.new_zeros(classes).index_add(0, truth, log_of_truth.exp())
    sizes = log_probabilities.exp().sum(1) + class_sizes(truth, classes)
    return cross_entropy + 1 - ((2 * overlap + 1e-5) / (sizes + 1e-5))[1:].mean()


def class_sizes(labels: Tensor, classes: int) -> Tensor:
    """How many of flat `labels` each class has. On a GPU, `bincount` would wait for the queue."""
    if labels.is_cpu:
        return torch.bincount(labels, minlength=classes)
    return torch.histc(labels, classes, 0, classes)
