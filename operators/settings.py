"""How one channel is measured: a `[channels.NAME]` table, or the `--set` options of `compare`."""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from vqstream.schemas.errors import InputError
from vqstream.schemas.features import ModelSpec
from vqstream.schemas.names import check_name
from vqstream.schemas.picture import Raster, Shape
from vqstream.schemas.section import Section, unknown
from vqstream.schemas.timecode import MAX_RATE, Timebase

from .control.metrics import CONTROL_METRICS
from .control.settings import ControlledLink, ControlSettings
from .incidents.thresholds import Threshold, usual_hysteresis
from .models.catalogue import MODELS, model_named
from .models.descriptor import Options
from .topology import Topology

Name = Annotated[str, AfterValidator(check_name)]

_topology = lru_cache(maxsize=1024)(Topology)
_LADDER_RATE = 60
"""A channel that names a raster has nodes that differ, as a ladder's rungs do, and often in rate too."""


class AlarmSettings(Section):
    min_duration_s: float = Field(default=0.5, ge=0, le=3600)
    silence_s: float = Field(default=5, ge=1, le=3600)


class ChannelSettings(Section):
    """Beside these keys, each model has a table of options under its own name."""

    model_config = ConfigDict(extra="allow")

    nodes: tuple[Name, ...] = Field(min_length=1, max_length=32)
    models: tuple[str, ...] = Field(default=("j240",), min_length=1)
    align: Literal["auto", "timecode", "content", "off"] = "auto"
    calibrate: Literal["auto", "off"] = "auto"
    raster: str | None = None
    matrix: Literal["bt601", "bt709", "bt2020"] | None = None
    program: int | None = Field(default=None, ge=1, le=0xFFFF)
    rendition: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] | None = None
    allow: tuple[str, ...] = ()
    film_grain: bool = True
    max_rate: float | None = Field(default=None, ge=1, le=MAX_RATE)
    max_delay_s: float = Field(default=30, gt=0, le=600)
    grace_s: float = Field(default=2, ge=0, le=600)
    max_buffer_mb: float = Field(default=256, ge=1)
    record_ms: int = Field(default=200, ge=1, le=10_000)
    frame_codec: Literal["raw", "ffv1", "jpeg"] = "raw"
    alarms: AlarmSettings = AlarmSettings()
    control: ControlSettings | None = None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *MODELS]

    @property
    def topology(self) -> Topology:
        return _topology(self.nodes)

    @property
    def shape(self) -> Shape | None:
        """The size and scan at which every node extracts. None where each keeps its own."""
        return Shape.parse(self.raster) if self.raster else None

    @property
    def patience_ms(self) -> int:
        """How long a frame waits for its partner."""
        return round(1000 * (self.max_delay_s + self.grace_s))

    @property
    def controlled(self) -> ControlledLink:
        """Raises InputError where `control` has nothing to watch."""
        assert self.control
        usable = [model for model in self.models if model in CONTROL_METRICS]
        if not usable:
            raise InputError(f"control needs one of {', '.join(CONTROL_METRICS)} among the channel's models")
        inputs = {end: start for start, end in self.topology.hops}
        node, model = self.control.node or next(iter(inputs)), self.control.model or usable[0]
        if node not in inputs:
            raise unknown("control.node", node, inputs)
        if model not in usable:
            raise unknown("control.model", model, usable)
        return ControlledLink(inputs[node], node, model)

    def models_needing(self, *needs: str) -> tuple[str, ...]:
        return tuple(name for name in self.models if MODELS[name].needs in needs)

    def check_node(self, channel: str, node: str) -> None:
        if node not in self.nodes:
            raise unknown(f"node of {channel}", node, self.nodes)

    def options(self, model: str) -> Options:
        options: Options = getattr(self, model)
        return options

    def threshold(self, name: str) -> Threshold | None:
        options, model = self.options(name), MODELS[name]
        if options.threshold is None or model.higher_is_better is None:
            return None
        hysteresis = usual_hysteresis(model.unit) if options.hysteresis is None else options.hysteresis
        duration_s = self.alarms.min_duration_s if options.min_duration_s is None else options.min_duration_s
        return Threshold(name, model.unit, model.higher_is_better, options.threshold, hysteresis, duration_s)

    def spec(self, model: str, raster: Raster) -> ModelSpec:
        """How a node makes a model's features. They are sized for `max_rate`, so that nodes at other rates agree."""
        if rate := self.max_rate or (self.raster and _LADDER_RATE):
            raster = replace(raster, timebase=Timebase(Fraction(rate).limit_denominator(1001)))
        return MODELS[model].spec(self.options(model), raster)

    @field_validator("nodes", "models")
    @classmethod
    def _refuse_repeats(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{name!r} is listed twice")
        return names

    @field_validator("raster")
    @classmethod
    def _read_raster(cls, text: str | None) -> str | None:
        return None if text is None else str(Shape.parse(text))

    @field_validator("allow")
    @classmethod
    def _refuse_relative_places(cls, places: tuple[str, ...]) -> tuple[str, ...]:
        for place in places:
            if not place.startswith(("/", "http://", "https://")):
                raise InputError(f"{place!r} is neither an absolute folder nor an origin such as https://cdn.example")
        return places

    @field_validator("models")
    @classmethod
    def _refuse_unknown_models(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(model_named(name).name for name in names)

    @model_validator(mode="after")
    def _refuse_a_lone_end(self) -> Self:
        if len(self.nodes) == 1 and (paired := self.models_needing("features", "pictures")):
            cause = InputError(f"{paired[0]} compares two nodes, so a channel with it needs at least 2")
            fault: Any = {"type": "value_error", "loc": ("nodes",), "input": self.nodes, "ctx": {"error": cause}}
            raise ValidationError.from_exception_data(type(self).__name__, [fault])
        return self

    @model_validator(mode="after")
    def _check_control(self) -> Self:
        if self.control:
            self.control.check_scale(self.controlled.model)
        return self

    @model_validator(mode="after")
    def _read_options(self) -> Self:
        tables = self.__pydantic_extra__
        assert tables is not None
        for name, model in MODELS.items():
            try:
                tables[name] = model.options.model_validate(tables.get(name, {}))
            except ValidationError as error:
                faults: list[Any] = [fault | {"loc": (name, *fault["loc"])} for fault in error.errors()]
                raise ValidationError.from_exception_data(error.title, faults, hide_input=True) from None
            if model.higher_is_better is None and tables[name].threshold is not None:
                raise InputError(f"{name}.threshold: {name} does not rank pictures, so it takes no threshold")
        return self
