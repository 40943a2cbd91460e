"""Recognise MSTAR vehicles with an MRF in front of a torchvision ResNet, and train the two together.

python examples/recognition.py $TORCHSAR_DATA/mstar/train/images $TORCHSAR_DATA/mstar/test/images
"""

import argparse

import torch
from torch import nn
from torch.utils.data import DataLoader
from torchvision.models.resnet import BasicBlock, ResNet
from torchvision.transforms import v2

import torchsar
from torchsar.pipelines import AddMasks, LogIntensity, MstarChips

SIDE, SHIFT = 64, 4


def recogniser(vehicles: int, masks: bool) -> nn.Sequential:
    """Intensity `(B, 1, H, W)` to one score per vehicle type. The ResNet has one block per stage."""
    resnet = ResNet(BasicBlock, [1, 1, 1, 1], num_classes=vehicles)
    resnet.conv1 = nn.Conv2d(4 if masks else 1, 64, 7, stride=2, padding=3, bias=False)
    front = AddMasks(torchsar.load("mstar"), trainable=True, scaling=LogIntensity()) if masks else LogIntensity()
    return nn.Sequential(front, resnet)


def train(folder: str, masks: bool = True, epochs: int = 15, seed: int = 0) -> tuple[nn.Sequential, list[str]]:
    """The trained network, and the vehicle types that its outputs stand for."""
    torch.manual_seed(seed)
    # Shifts are the only augmentation: a turned chip would have its shadow on the wrong side.
    chips = MstarChips(folder, v2.RandomCrop(SIDE), size=SIDE + 2 * SHIFT)
    loader = DataLoader(chips, batch_size=16, shuffle=True)
    network = recogniser(len(chips.classes), masks).train()
    optimiser = torch.optim.AdamW(network.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 2e-3, total_steps=epochs * len(loader))
    for _ in range(epochs):
        for intensity, vehicle in loader:
            optimiser.zero_grad()
            nn.functional.cross_entropy(network(intensity), vehicle).backward()  # reaches the MRF's parameters too
            optimiser.step()
            schedule.step()
    return network.eval(), chips.classes


@torch.no_grad()
def accuracy(network: nn.Module, classes: list[str], folder: str) -> float:
    """The share of a folder's chips whose type is recognised."""
    chips = MstarChips(folder, size=SIDE, classes=classes)
    return sum(int((network(x).argmax(1) == y).sum()) for x, y in DataLoader(chips, batch_size=32)) / len(chips)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", help="a folder of raw MSTAR chips")
    parser.add_argument("test", help="another, of the same vehicle types")
    parser.add_argument("--epochs", type=int, default=15)
    arguments = parser.parse_args()
    for masks in (False, True):
        score = accuracy(*train(arguments.train, masks, arguments.epochs), arguments.test)
        print(f"{'with' if masks else 'without'} masks: {score:.1%}")
