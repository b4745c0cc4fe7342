"""The classic full-reference metrics: PSNR, SSIM, MS-SSIM, MSAD, Delta, DCT-VQM and VMAF."""

from vqstream.schemas.picture import Raster

from ..descriptor import Model, Options, Parameters
from ..size import Size
from .dct_vqm import DctVqm
from .differences import Delta, Msad, Psnr
from .frame_by_frame import FrameByFrame
from .ssim import MsSsim, Ssim
from .vmaf import Vmaf


def _model(
    name: str,
    method: type[FrameByFrame],
    source: str,
    unit: str,
    columns: tuple[str, ...],
    higher_is_better: bool | None,
    history: int = 0,
) -> Model:
    def parameters(options: Options, raster: Raster) -> Parameters:
        size = Size.of(raster)
        method(size)  # so that a model that cannot run says so before any picture is read
        return size.model_dump()

    return Model(
        name=name,
        version=1,
        source=source,
        unit=unit,
        needs="pictures",
        history=lambda timebase: history,
        columns=columns,
        options=Options,
        parameters=parameters,
        method=lambda parameters: method(Size.read(parameters)),
        higher_is_better=higher_is_better,
    )


PSNR = _model("psnr", Psnr, "Mean squared error of Y, Cb and Cr", "dB", ("mse", "y", "cb", "cr"), higher_is_better=True)
SSIM = _model("ssim", Ssim, "Wang, Bovik, Sheikh and Simoncelli (2004)", "index", ("index",), higher_is_better=True)
MS_SSIM = _model("ms-ssim", MsSsim, "Wang, Simoncelli and Bovik (2003)", "index", ("index",), higher_is_better=True)
MSAD = _model("msad", Msad, "Popovych (2017), equation 2.16", "levels", ("y",), higher_is_better=False)
DELTA = _model("delta", Delta, "Popovych (2017), equation 2.17", "levels", ("y",), higher_is_better=None)
DCT_VQM = _model("dct-vqm", DctVqm, "Popovych (2017), section 2.4.5", "DCT-VQM", ("score",), higher_is_better=False)
# Two pairs of history, so that the reference's last picture is still there after an extra frame.
VMAF = _model("vmaf", Vmaf, "Netflix libvmaf, model vmaf_v0.6.1", "VMAF", ("score",), higher_is_better=True, history=2)
