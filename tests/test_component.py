import pytest
import torch
from torch import nn

from torchsar import Segmenter, TorchsarError
from torchsar.component import Component, log_parameter, positive
from torchsar.inference import Gibbs, MeanField
from torchsar.likelihoods import Gamma
from torchsar.priors import Potts


class Table(Component):
    """`weights` is fitted state that no argument describes; `level` is both an argument and a parameter."""

    def __init__(self, size=2, level=1.0, name="table"):
        super().__init__()
        self.size, self.name = size, name
        self.weights, self.log_level = nn.Parameter(torch.zeros(size)), log_parameter("level", level)

    @property
    def level(self):
        return positive(self.log_level)


@pytest.fixture
def fitted():
    table = Table()
    table.weights.data, table.log_level.data = torch.tensor([3.0, 4.0]), torch.tensor(5.0).log()
    table.mark_fitted()
    return table


def test_replace_keeps_what_was_fitted_and_leaves_the_original(fitted):
    changed = fitted.eval().replace(name="other")
    assert (changed.name, fitted.name, changed.training) == ("other", "table", False)
    torch.testing.assert_close(changed.state_dict(), fitted.state_dict(), atol=0, rtol=0)


def test_a_new_value_wins_over_the_fitted_one(fitted):
    changed = fitted.replace(level=1.0)
    assert changed.level.item() == 1 and changed.weights.tolist() == [3, 4]


def test_a_change_that_would_discard_fitted_state_is_refused(fitted):
    with pytest.raises(TorchsarError, match="fitted for its size"):
        fitted.replace(size=3)
    assert type(fitted)(**fitted.arguments()).replace(size=3).weights.tolist() == [0, 0, 0]


def test_unchanged_parts_are_shared_and_a_new_part_keeps_its_own_values():
    model = Segmenter(Gamma([1, 2]), Potts(1.5), Gibbs())
    changed = model.replace(prior=Potts(0.5), solver=MeanField())
    assert changed.likelihood is model.likelihood
    assert (changed.prior.beta.item(), model.prior.beta.item()) == pytest.approx((0.5, 1.5))


def test_mistakes_are_named(fitted):
    with pytest.raises(TorchsarError, match="no setting 'levle'; it has size, level, name"):
        fitted.replace(levle=2)
    with pytest.raises(TorchsarError, match="level must be finite and positive"):
        fitted.replace(level=-1)
    del fitted.name
    with pytest.raises(TorchsarError, match=r"set self\.name in __init__"):
        fitted.replace()


def test_a_part_records_that_it_was_fitted(fitted):
    table = Table()
    table.load_state_dict(Table().state_dict())
    assert not table.is_fitted
    table.load_state_dict(fitted.state_dict())
    assert table.is_fitted and table.replace(name="other").is_fitted


def test_weights_trained_by_hand_survive_a_change():
    table = Table()
    table.weights.data += 3
    assert table.replace(name="other").weights.tolist() == [3, 3]
    with pytest.raises(TorchsarError, match="fitted for its size"):
        table.double().replace(size=3)


@pytest.mark.parametrize("is_fitted", [False, True])
def test_a_tensor_that_follows_from_an_argument_follows_its_change(is_fitted):
    class Scaled(Component):
        def __init__(self, strength):
            super().__init__()
            self.strength = strength
            self.register_buffer("cost", strength * torch.ones(2))

    part = Scaled(0.1).double()
    part.is_fitted = is_fitted
    assert part.replace(strength=3).cost.tolist() == [3, 3]
