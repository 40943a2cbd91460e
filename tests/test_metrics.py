import pytest
import torch
from torchmetrics.functional.classification import multiclass_confusion_matrix, multiclass_jaccard_index

from torchsar import TorchsarError
from torchsar.metrics import score


def test_scores_agree_with_torchmetrics(generator):
    predicted, truth = (
        torch.randint(4, (3, 9, 7), generator=generator),
        torch.randint(-1, 4, (3, 9, 7), generator=generator),
    )
    scores = score(predicted, truth, 4)
    per_image = [multiclass_jaccard_index(p, t, 4, None, -1) for p, t in zip(predicted, truth, strict=True)]
    torch.testing.assert_close(scores.iou.float(), torch.stack(per_image).mean(0))
    assert torch.equal(scores.confusion, multiclass_confusion_matrix(predicted, truth, 4, ignore_index=-1))


def test_a_class_absent_from_an_image_neither_helps_nor_harms():
    labels = [torch.tensor([[0, 0, 1, 1]]), torch.tensor([[0, 0]])]
    scores = score([torch.tensor([[0, 0, 0, 1]]), labels[1]], labels, 3)
    assert scores.iou[1] == 0.5 and scores.iou[2].isnan() and scores.pep == 12.5


def test_matching_undoes_a_renumbering(generator):
    truth = torch.randint(3, (8, 8), generator=generator)
    scores = score((truth + 1) % 3, truth, 3)
    assert (scores.pep, scores.matched().pep) == (100, 0)


def test_unequal_shapes_are_refused():
    with pytest.raises(TorchsarError, match="must be equal"):
        score(torch.zeros(2, 3), torch.zeros(3, 2), 2)
