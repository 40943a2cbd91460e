"""Terrain classes as Gaussian clusters of features of the polarimetric matrix.

Fields of one crop differ by more than speckle does, chiefly in brightness. The Wishart law knows only speckle, so it
splits them. A fitted covariance learns which differences matter.
"""

import math

import torch
from torch import Tensor, nn

from ..component import full_precision, positive
from ..errors import require, require_choice, require_count, require_number
from .base import ClosedFormLikelihood
from .fields import field_sums, fields, variance_components
from .hermitian import above_diagonal, covariance_of, definite, matrix_size, multilook, to_bands, to_matrices

_FLOOR = 1e-4  # of a power or an eigenvalue, relative to the total
_HIGHEST_COHERENCE = 0.995
_TINY = 1e-30


class FeatureGaussian(ClosedFormLikelihood):
    """A Gaussian or Student law for `features` of **matrices** averaged over a window. Fit it before use.

    `U = (v + D) / 2 * log(1 + m / v) + log|S| / 2`, where `m` is the squared Mahalanobis distance of the `D` features
    from the class's mean under its covariance `S`. `S` has a part within fields and a part between them.

    Args:
        bands: 9 for 3 x 3 matrices, 4 for 2 x 2.
        window: The side of the window, odd.
        pooling: The share of each class's covariance that is replaced by the mean over all classes. A few training
            fields say little about a covariance of their own.
        ridge: Added to the covariances' diagonal, as a share of the mean variance.
        between: The weight of the covariance between fields of one class, which is added to that within fields.
            Speckle averages out over a field and its own offset does not, so this is well above 1.
        freedom: `v`. Heavy tails keep roads and field borders from outvoting their neighbours. None is Gaussian.
        capped: No class adds more to the covariance between fields than the median class. All classes share it, and
            each estimate rests on two or three fields, so a plain mean would be ruled by the one that varies most.
    """

    variable = "matrix"
    needs_fit = True
    fit_settings = ("window", "pooling", "ridge", "between", "capped")
    bands: int

    def __init__(
        self,
        classes: int = 2,
        bands: int = 9,
        window: int = 3,
        pooling: float = 0.7,
        ridge: float = 0.2,
        between: float = 5.0,
        freedom: float | None = 20.0,
        capped: bool = True,
    ) -> None:
        super().__init__()
        require_count("classes", classes)
        require(bands in (4, 9), "this likelihood takes matrices of 4 or 9 bands; fit it on a T3, C3 or C2 folder")
        require_count("window", window, odd=True)
        require_number("pooling", pooling, minimum=0, maximum=1)
        require_number("ridge", ridge, minimum=0, maximum=1)
        require_number("between", between, minimum=0)
        require_number("freedom", freedom, above=0, optional=True)
        self.classes, self.bands, self.window, self.reach = classes, bands, window, window // 2
        self.pooling, self.ridge, self.between, self.freedom = pooling, ridge, between, freedom
        require_choice("capped", capped, (True, False))
        self.capped, size = capped, self.count_features()
        self.mean = nn.Parameter(torch.zeros(classes, size))
        # The triangular matrix that whitens a class's features, with the logarithm of its diagonal.
        self.whitening = nn.Parameter(torch.zeros(classes, size, size))

    def count_features(self) -> int:
        """`D`."""
        return self.bands

    def features(self, matrices: Tensor) -> Tensor:
        """`(B, d * d, H, W)` to `(B, D, H, W)`, finite also for matrices that are not positive definite.

        A gain must add its logarithm to the first `d` features, and leave the others alone.
        """
        raise NotImplementedError

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        self.check_bands(x)
        matrices, valid = multilook(x, self.window)
        features = self.features(matrices).flatten(2)
        mean, whitening = self.mean.to(x.dtype), self.whitening.to(x.dtype)
        log_diagonal = whitening.diagonal(dim1=1, dim2=2)
        factors = whitening.tril(-1) + positive(log_diagonal).diag_embed()
        distance = torch.stack(  # class by class, so that memory does not grow with K x D
            [(factors[k] @ (features - mean[k, :, None])).square().sum(1) for k in range(self.classes)], 1
        )
        if self.freedom is not None:
            distance = (self.freedom + self.count_features()) * (distance / self.freedom).log1p()
        energy = distance / 2 - log_diagonal.sum(1, keepdim=True)
        return torch.where(valid, energy.unflatten(2, x.shape[2:]), torch.nan)

    def statistics(self, x: Tensor, weights: Tensor) -> Tensor:
        """`(K, 2, D + 1, D + 1)`: each class's `field_sums`."""
        self.check_bands(x)
        matrices, valid = multilook(x, self.window)
        lit = valid & (matrices[:, : matrix_size(self.bands)].sum(1, keepdim=True) > 0)  # zero has no logarithm
        weights = weights.nan_to_num() * lit
        used = weights.sum(1) > 0
        features = self.features(matrices.movedim(1, 0)[None, :, used, None])[0, :, :, 0].T.double()
        return torch.stack([field_sums(features, own[used], fields(own > 0)[used]) for own in weights.unbind(1)])

    def update(self, statistics: Tensor) -> None:
        seen = statistics[:, 0, 0, 0] > 0
        if not seen.any():
            return
        mean, within, pooled, between = variance_components(statistics[seen], self.capped)
        identity = torch.eye(len(pooled), dtype=pooled.dtype, device=pooled.device)
        floor = (self.ridge * pooled.diagonal().mean() + 1e-6) * identity
        covariance = within.lerp(pooled, self.pooling) + self.between * between + floor
        factor = torch.linalg.solve_triangular(torch.linalg.cholesky(covariance), identity, upper=False)
        self.mean.data[seen] = mean.to(self.mean)
        self.whitening.data[seen] = (factor.tril(-1) + factor.diagonal(0, 1, 2).log().diag_embed()).to(self.mean)
        self.is_fitted = True


class LogEuclidean(FeatureGaussian):
    """The features are the elements of the matrix logarithm. The arguments are `FeatureGaussian`'s."""

    exportable = False  # ONNX has no eigendecomposition

    def features(self, matrices: Tensor) -> Tensor:
        values, vectors = torch.linalg.eigh(to_matrices(definite(matrices.movedim(1, -1), _FLOOR)))
        logarithm = to_bands(vectors * values.clamp_min(_TINY).log()[..., None, :] @ vectors.mH).movedim(-1, 1)
        size = matrix_size(self.bands)
        return torch.cat([logarithm[:, :size], math.sqrt(2) * logarithm[:, size:]], 1)


class LogCoherence(FeatureGaussian):
    """The features of `log_coherence`. The arguments are `FeatureGaussian`'s."""

    def count_features(self) -> int:
        return self.bands + (2 if self.bands == 9 else 1)

    def features(self, matrices: Tensor) -> Tensor:
        return log_coherence(covariance_of(matrices) if self.bands == 9 else matrices)


def log_coherence(matrices: Tensor) -> Tensor:
    """Features of covariance matrices `(B, d * d, H, W)` whose speckle is nearly Gaussian and alike in all classes.

    They are the logarithm of each channel's power; Fisher's transform `atanh|r| * r / |r|` of each complex coherence;
    and the logarithms of the sums of the products of two, and of three, eigenvalues of the matrix scaled to unit
    trace, which tell how depolarised the return is.
    """
    size = matrix_size(matrices.shape[1])
    span = matrices[:, :size].clamp_min(0).sum(1, keepdim=True).clamp_min(_TINY)
    unit = (matrices / span).clamp(-1, 1)
    powers = unit[:, :size].clamp_min(0) + _FLOOR
    features, coherences, minors = [powers.log() + span.log()], [], []
    for index, (i, j) in enumerate(above_diagonal(size)):
        product = powers[:, i, None] * powers[:, j, None]
        coherence = unit[:, size + 2 * index : size + 2 * index + 2] * product.rsqrt()
        length = (coherence.square().sum(1, keepdim=True) + 1e-6).sqrt()
        bounded = length.clamp_max(_HIGHEST_COHERENCE)
        features.append(coherence / length * ((1 + bounded) / (1 - bounded)).log() * math.sqrt(0.5))
        coherences.append(coherence * (bounded / length))
        minors.append(product * (1 - bounded.square()))
    if minors:
        features.append(torch.cat(minors, 1).sum(1, keepdim=True).log())
    if size == 3:
        (ar, ai), (br, bi), (cr, ci) = (coherence.split(1, 1) for coherence in coherences)
        triple = (ar * cr - ai * ci) * br + (ar * ci + ai * cr) * bi
        determinant = 1 + 2 * triple - torch.cat(coherences, 1).square().sum(1, keepdim=True)
        features.append(determinant.clamp_min(_FLOOR).log() + powers.log().sum(1, keepdim=True))
    return torch.cat(features, 1)
