"""The quality models: one list of them all, and look-up by name or by spec."""

import json
from functools import lru_cache

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import ModelSpec
from vqstream.schemas.section import unknown

from .bt1885a import BT1885A
from .bt1885b import BT1885B
from .bt1885c import BT1885C
from .descriptor import Method, Model
from .full_reference import DCT_VQM, DELTA, MS_SSIM, MSAD, PSNR, SSIM, VMAF
from .j240 import J240
from .j341 import J341
from .picture_method import PictureMethod
from .plugins import with_installed
from .rr_ms_ssim import RR_MS_SSIM
from .signal import SIGNAL

_BUILT_IN = (
    *(J240, BT1885A, BT1885B, BT1885C, RR_MS_SSIM),
    *(J341, PSNR, SSIM, MS_SSIM, MSAD, DELTA, DCT_VQM, VMAF),
    SIGNAL,
)
MODELS = with_installed(_BUILT_IN)


def model_named(name: str) -> Model:
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    return MODELS[name]


def stored_columns() -> list[str]:
    """The columns that models add to the `frames` table."""
    return [column for model in MODELS.values() for column in model.stored_columns]


@lru_cache(maxsize=64)
def method_for(spec: ModelSpec) -> Method:
    """Raises InputError where this installation cannot read features made to `spec`."""
    model = model_named(spec.model)
    if spec.version != model.version:
        raise InputError(f"{model.name} version {spec.version} is not this installation's version {model.version}")
    try:
        parameters = json.loads(spec.parameters)
    except (ValueError, RecursionError):
        raise InputError(f"the parameters of {model.name} are not JSON") from None
    method = model.method(parameters)
    if isinstance(method, PictureMethod) != (model.needs == "pictures"):
        raise InputError(f"{model.name} is faulty: a model needs pictures if, and only if, it has a PictureMethod")
    return method
