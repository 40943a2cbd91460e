"""Every picture that torchsar draws: panels of images and results, and Matplotlib figures by subject."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
