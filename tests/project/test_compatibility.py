"""Crosses every method, fitted or not, with every likelihood, prior and solver, on scenes with known truth.

Each run is accurate with the part that was chosen, says that the part has no effect, or is refused with a reason.
docs/compatibility.md lists the last two. To save time, the methods share the choices out, and each takes a third.
To run every pair, and rewrite the page: UPDATE_DOCS=1 scripts/test -n0 -k test_compatibility
"""

import functools
import os
import re
from collections import defaultdict
from pathlib import Path

import pytest
import torch

from torchsar import io, metrics, simulate
from torchsar.cli import batch
from torchsar.config import compose, instantiate, options
from torchsar.simulate.polarimetric import MECHANISMS

from .recipes import TEXTURE, labels_in

PAGE = Path(__file__).parents[2] / "docs/compatibility.md"
# `backbone` is `g0_context` with another module, and takes seconds to build.
OPTIONS = {g: [name for name in options(g) if name != "backbone"] for g in ("likelihood", "prior", "inference")}
CHOICES = [f"{group}={name}" for group, names in OPTIONS.items() for name in names]
UPDATING = bool(os.environ.get("UPDATE_DOCS"))
IDLE = "Has no effect, and says so"
MATRIX = ("wishart", "polsar", "log_coherence", "log_euclidean")
WITHOUT_FIT = ("water", "targets")  # with another likelihood, their fits are those of `mrf`
GAIN = 1e-4  # far from 1, so that a part which relies on the images' level is caught
SHORT = (
    "trainer.max_epochs=2",
    "data.steps=20",
    "data.crop=48",
    "data.batch_size=4",
    "logger=null",
    "data.validation=0",
)
SETTINGS = {"texture": (*TEXTURE, "task.epochs=2"), "despeckle": ("data.steps=1", "data.crop=16")}
SETTINGS |= dict.fromkeys(("likelihood=network", "likelihood=texture"), ("data.steps=60",))  # they start from nothing


@pytest.fixture(scope="session")
def scenes(tmp_path_factory):
    """A chip, and wide bands of three kinds of ground, as intensity and as matrices; for training and for testing."""
    folder, generator = tmp_path_factory.mktemp("scenes"), torch.Generator().manual_seed(0)
    for split, order in (("train", [0, 1, 2, 0, 2, 1]), ("test", [2, 0, 1])):
        across = torch.arange(160 * len(order)) + 4 * (torch.arange(40)[:, None] / 8).sin()
        truth = torch.tensor(order)[(across // 160).clamp(0, len(order) - 1).long()]  # five times the widest window
        clean = GAIN * torch.tensor([1.0, 5, 25])[truth]
        chip_truth, left = torch.zeros(96, 96, dtype=torch.long), 24 + 4 * order[0]
        chip_truth[48:76, left : left + 36], chip_truth[16:48, left : left + 36] = 1, 2
        kinds = [
            simulate.polarimetric_scene(truth.shape, [mechanism], generator=generator)[0] for mechanism in MECHANISMS
        ]
        kinds[0].pixels = clean * sum(kind.pixels * (truth == k) for k, kind in enumerate(kinds))
        io.write_polsarpro(folder / f"{split}_matrix", kinds[0])
        rasters = {"ground": simulate.speckled(clean, 4, generator=generator), "ground_clean": clean}
        rasters |= {"ground_truth": truth, "matrix_truth": truth}
        chip = simulate.speckled(GAIN * torch.tensor([1, 12, 0.08])[chip_truth], generator=generator)
        lake = (truth == 0).long()
        rasters |= {"lake": simulate.speckled(1 - 0.9 * lake, 4, generator=generator) / 8, "lake_truth": lake}
        rasters |= {"chip": chip, "chip_truth": chip_truth}
        for name, values in rasters.items():
            io.write_raster(folder / f"{split}_{name}", values, scale="intensity")
    return folder


class Trial:
    """Runs one method through the command line, and judges what comes of it."""

    def __init__(self, method, scenes, cli, monkeypatch):
        self.method, self.scenes, self.cli, self.operations = method, scenes, cli, []
        self.numbered = False  # whether the classes run from dark to bright, whatever the truth calls them
        run = batch.run
        monkeypatch.setattr(batch, "run", lambda *given: self.operations.append(given[1]) or run(*given))

    def scene(self, choice):
        """The kind of image that the method and the likelihood are made for."""
        names = {self.method, choice.removeprefix("likelihood=")}
        if self.method in ("despeckle", "side"):
            return "ground"
        if "water" in names:
            return "lake"
        if names & {"vehicle", "topics", "targets", "local_clutter"}:
            return "chip"
        return "matrix" if names & set(MATRIX) else "ground"

    def fit(self, out, choice="", labelled=True):
        images = self.scenes / f"train_{self.scene(choice)}"
        labels = ["--labels", f"{images}_{'clean' if self.method == 'despeckle' else 'truth'}"]
        words = *SHORT, *SETTINGS.get(self.method, ()), *SETTINGS.get(choice, ()), *choice.split()
        given = labels if labelled else ["--classes", 3]
        return self.cli("fit", "--method", self.method, "--images", images, *given, "--out", out, *words)

    def fitted(self, choice, labelled=True):
        run = self.fit("fitted", choice, labelled)
        return refusal(run) if run.status else self.outcome(choice, "--model", "fitted/model.safetensors", said=run.err)

    def unfitted(self, choice):
        words = "--method", self.method, "--classes", 2 if self.scene(choice) == "lake" else 3
        return self.outcome(choice, choice, *words * (self.method != "despeckle"))

    def outcome(self, choice, *words, said=""):
        """None if it works; otherwise what the user is told."""
        image, verb = (
            self.scenes / f"test_{self.scene(choice)}",
            "despeckle" if self.method == "despeckle" else "segment",
        )
        run = self.cli(verb, image, "--out", "out", "--no-preview", *words)
        if run.status:
            if "inference=mean_field" in run.error and not choice.startswith("inference"):  # the remedy must work
                assert self.outcome(choice, *words, "inference=mean_field") is None
            return refusal(run)
        if verb == "despeckle":
            error = io.read("out/test_ground.despeckled.tif").pixels / io.read(f"{image}_clean").pixels
            assert error.log().abs().mean() < 0.1, choice
        else:
            found = labels_in("out")
            io.find_labels("out")[0].unlink()
            truth = io.read_labels(f"{image}_truth")
            by_brightness = self.numbered and "chip" in image.name
            score = metrics.score(
                found, torch.tensor([1, 2, 0])[truth] if by_brightness else truth, int(truth.max()) + 1
            )
            score = score.matched() if self.method == "side" else score
            assert score.accuracy > 0.85 and score.iou.min() > 0.5, (choice, words, score)
        if "has no effect" in said + run.err:
            return IDLE
        assert uses(self.operations[-1].model, choice), (choice, words)
        return None


@functools.cache
def kinds_of(choice):
    """The class of a part, and that of the law which a fit makes of it."""
    group = choice.partition("=")[0]
    bands = 1 if choice == "likelihood=water" else 9
    part = instantiate(compose("mrf", [choice], classes=3, bands=bands)[group])
    return type(part), type(part.calibrated(torch.eye(9)[None, :bands, None] + 1) if group == "likelihood" else part)


def uses(model, choice):
    """Whether the model labels with the part that was chosen."""
    part = model.arguments()[choice.partition("=")[0].replace("inference", "solver")]
    return type(part) in kinds_of(choice) and part in model.applied().modules()


def refusal(run):
    reason = re.sub(r"^error: (\S+: )?", "", run.error)
    assert "; " in reason and "bad setting" not in reason, reason  # a cause and a remedy
    reason = re.sub(r"^\w+ handles", "a sampler handles", re.sub(r"--method \w+ with", "with", reason))
    reason = re.sub(r", not \w+;", ";", re.sub(r"through \w+;", "through this solver;", reason))
    return f"Refused: {reason}"


def listed(choices):
    """The choices by group; `likelihood=*` stands for all of them."""
    groups = defaultdict(list)
    for group, name in (choice.split("=") for choice in choices):
        groups[group].append(name)
    return "; ".join(
        f"`{g}=" + ("*" if names == OPTIONS[g] else "`, `".join(names)) + "`" for g, names in groups.items()
    )


def unlisted(text):
    """The inverse of `listed`."""
    for part in text.replace("`", "").split("; "):
        group, names = part.split("=")
        yield from (f"{group}={name}" for name in (OPTIONS[group] if names == "*" else names.split(", ")))


def check_page(subject, outcomes):
    """Compare the rows that name a subject with its outcomes, by when and by choice."""
    head, rule, table = PAGE.read_text("utf-8").partition("|---|---|---|---|\n")
    cells = [line[2:-2].split(" | ") for line in table.splitlines()]
    rows = defaultdict(set, {(when, choices, told): set(names.split(", ")) for when, names, choices, told in cells})
    if UPDATING:
        found = defaultdict(list)
        for (when, choice), outcome in outcomes.items():
            found[when, outcome].append(choice)
        expected = {(when, listed(choices), outcome) for (when, outcome), choices in found.items() if outcome}
        for row in {*rows, *expected}:
            (rows[row].add if row in expected else rows[row].discard)(subject)
        cells = sorted((when, ", ".join(sorted(names)), *rest) for (when, *rest), names in rows.items() if names)
        PAGE.write_text(head + rule + "".join(f"| {' | '.join(row)} |\n" for row in cells), encoding="utf-8")
    own = [row for row, names in rows.items() if subject in names]
    told = {(when, choice): outcome for when, choices, outcome in own for choice in unlisted(choices)}
    assert outcomes == {key: told.get(key) for key in outcomes}
    occasions = {when for when, _ in outcomes}
    assert not [(when, choice) for when, choice in told if when not in occasions or choice not in CHOICES], "stale"


def crossed(when, attempt, turn, choices=CHOICES):
    """The outcome of every third choice, from the one whose turn it is."""
    return {(when, choice): attempt(choice) for choice in (choices if UPDATING else choices[turn % 3 :: 3])}


@pytest.mark.parametrize("method", options("method"))
def test_a_method_with_every_part(method, scenes, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    trial, turn = Trial(method, scenes, cli, monkeypatch), options("method").index(method)
    outcomes = crossed("No fit", trial.unfitted, turn)
    if method not in WITHOUT_FIT:
        outcomes |= crossed("At the fit", trial.fitted, turn)
    if method in ("mrf", "vehicle", "wishart"):
        likelihoods = [choice for choice in CHOICES if choice.startswith("likelihood")]
        trial.numbered = method != "vehicle"
        outcomes |= crossed("At a fit without labels", lambda choice: trial.fitted(choice, False), turn, likelihoods)
        trial.numbered = False
    if trial.fit("plain").status == 0:
        model = "--model", "plain/model.safetensors"
        outcomes |= crossed("After `--model`", lambda choice: trial.outcome(choice, *model, choice), turn)
    check_page(f"`{method}`", outcomes)


@pytest.mark.parametrize("group", ["likelihood", "prior"])
def test_every_solver_with_every_fitted(group, scenes, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    trial, outcomes = Trial("mrf", scenes, cli, monkeypatch), {}
    for choice in (choice for choice in CHOICES if choice.startswith(group)):
        trial.method = "learned" if choice == "prior=learned_pairwise" else "mrf"
        if choice in ("likelihood=water", "likelihood=local_clutter"):
            continue  # they have nothing to fit
        assert trial.fit("fitted", choice).status == 0
        for solver in (f"inference={name}" for name in options("inference")):
            outcome = trial.outcome(choice, "--model", "fitted/model.safetensors", solver)
            outcomes[f"With `{choice}`", solver] = outcome
            assert outcome or uses(trial.operations[-1].model, solver)
    check_page(f"any with that {group}", outcomes)
