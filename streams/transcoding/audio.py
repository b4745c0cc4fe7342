"""Passes an audio track through: stream copy where the container can carry it, and otherwise re-encoded."""

from collections.abc import Iterator
from fractions import Fraction

import av
from av import AudioFrame, AudioLayout, Packet
from av.audio.stream import AudioStream
from av.container import OutputContainer
from av.format import Flags

from .audio_channels import LAYOUTS, ChannelGroup, groups, select
from .destination import Container

_MAX_LEAD_S = 10
"""Audio of a broadcast stream that is further than this from the pictures around it has a new time base."""
_SAMPLE_RATE, _BITS_PER_CHANNEL = 48_000, 96_000


def is_usable(stream: AudioStream) -> bool:
    """A transport stream may announce a track that has no packets."""
    return stream.codec_context is not None and bool(stream.codec_context.sample_rate and stream.codec_context.channels)


def _is_carried(source: AudioStream, container: Container) -> bool:
    coding = source.codec_context.codec.canonical_name
    if coding == "opus" and container.muxer == "mpegts":
        # The channel mapping family, of RFC 7845's header. FFmpeg writes any but 0 and 1 so that it cannot be decoded.
        return (source.codec_context.extradata or b"")[18:19] in (b"", b"\0", b"\1")
    return coding.startswith(container.audio) and coding != "aac_latm"


class AudioTrack:
    def __init__(self, source: AudioStream, output: OutputContainer, container: Container, start_s: Fraction) -> None:
        """`start_s` is the first picture's time by the source's clock."""
        self._shift_s, self._spliced = -start_s, Flags.ts_discont in Flags(source.container.format.flags)
        self._last_s: Fraction | None = None
        self._end_s = Fraction(0)
        coding, self._layout = source.codec_context.codec.canonical_name, source.codec_context.layout
        self._name, self._coding = f"stream {source.index}", container.fallback or ""
        self.copied = _is_carried(source, container)
        self.notes: dict[str, None] = {}
        wanted = [ChannelGroup(0, self._layout)] if self.copied else groups(self._layout, self._coding)
        kept = wanted[: _free_tracks(output, container, coding if self.copied else self._coding)]
        self._copy = output.add_stream_from_template(source) if self.copied and kept else None
        self._encoders = [] if self.copied else [_GroupEncoder(output, self._coding, group) for group in kept]
        self._one_group = len(wanted) == 1
        if self._encoders:
            self.notes[f"{container.muxer} does not carry {coding}: it is coded as {self._coding}"] = None
        if self._encoders and not self._one_group:
            split = f"is split, in order, into {len(kept)} tracks of up to two channels"
            self.notes[f"{self._name}, of {self._layout.name}, {split}"] = None
        if len(kept) < len(wanted):
            limit = f"{container.muxer} holds {container.fallback_tracks} tracks of {self._coding}, so use .ts"
            self.notes[f"{self._name} loses its channels from {wanted[len(kept)].first + 1} on: {limit}"] = None
        for stream in [self._copy] if self._copy else [encoder.stream for encoder in self._encoders]:
            stream.metadata.update(
                {key: source.metadata[key] for key in ("language", "title") if key in source.metadata}
            )

    def convert(
        self, packet: "Packet[AudioStream]", pictures_s: tuple[Fraction, Fraction]
    ) -> Iterator["Packet[AudioStream]"]:
        """The output's packets, for one that was demuxed among the pictures of `pictures_s`, a start and an end."""
        tick_s = packet.time_base
        time_s = self._end_s if packet.pts is None else packet.pts * tick_s + self._shift_s
        discontinuous = self._spliced and not pictures_s[0] - _MAX_LEAD_S < time_s < pictures_s[1] + _MAX_LEAD_S
        if self._last_s is not None and (discontinuous or time_s <= self._last_s):
            self._shift_s, time_s = self._shift_s + self._end_s - time_s, self._end_s
        self._last_s, self._end_s = time_s, time_s + (packet.duration or 1) * tick_s
        if self._copy:
            packet.pts = packet.dts = round(time_s / tick_s)
            packet.stream = self._copy
            yield packet
        if not self._encoders:
            return
        try:
            frames = packet.decode()
        except av.FFmpegError:
            self.notes["some audio could not be decoded, and is left out"] = None
            return
        for frame in frames:
            frame.pts = None
            mixed = self._needs_remix(frame.layout)
            for encoder in self._encoders:
                yield from encoder.encode(frame if mixed else select(frame, encoder.group), time_s)

    def finish(self) -> Iterator["Packet[AudioStream]"]:
        for encoder in self._encoders:
            yield from encoder.finish()

    def _needs_remix(self, layout: AudioLayout) -> bool:
        """A broadcast may change its layout between programmes, while the output's tracks are fixed."""
        known, own = LAYOUTS[self._coding], self._encoders[0].group.layout.name
        if layout.name == self._layout.name or (self._one_group and known.get(layout.name) == own):
            return False
        mixed, end = self._one_group and layout.name in known, self._encoders[-1].group.end
        if mixed:
            outcome = f"which is mixed to {own}"
        elif layout.nb_channels > end:
            outcome = f"whose channels from {end + 1} on are left out"
        else:
            outcome = "whose channels are kept in their order"
        self.notes[f"{self._name} changes to {layout.name}, {outcome}"] = None
        return mixed


def _free_tracks(output: OutputContainer, container: Container, coding: str) -> int | None:
    """How many more tracks of a coding fit. None is any number."""
    if container.fallback_tracks is None or coding != container.fallback:
        return None
    used = sum(stream.codec_context.codec.canonical_name == coding for stream in output.streams.audio)
    return container.fallback_tracks - used


class _GroupEncoder:
    """The encoder of one group of a track's channels."""

    def __init__(self, output: OutputContainer, coding: str, group: ChannelGroup) -> None:
        stream = output.add_stream(coding, _SAMPLE_RATE)
        assert isinstance(stream, AudioStream)
        stream.layout, stream.bit_rate = group.layout, _BITS_PER_CHANNEL * group.layout.nb_channels
        self.stream, self.group = stream, group
        self._resampler = av.AudioResampler()
        self._input_format: tuple[str, str, int] | None = None
        """What the resampler takes: a sample format, a layout and a rate."""
        self._samples = 0
        """The timestamp, in samples, of the next frame for the encoder."""

    def encode(self, frame: AudioFrame, time_s: Fraction) -> Iterator["Packet[AudioStream]"]:
        if self._input_format is None or time_s * _SAMPLE_RATE - self._samples > _SAMPLE_RATE // 10:
            self._samples = round(time_s * _SAMPLE_RATE)
        if (input_format := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._input_format:
            yield from self._resample(None)
            self._input_format = input_format
            self._resampler = av.AudioResampler(self.stream.format, self.group.layout, _SAMPLE_RATE)
        yield from self._resample(frame)

    def finish(self) -> Iterator["Packet[AudioStream]"]:
        if self._input_format:
            yield from self._resample(None)
            yield from self.stream.encode(None)

    def _resample(self, frame: AudioFrame | None) -> Iterator["Packet[AudioStream]"]:
        for each in self._resampler.resample(frame):
            each.pts, each.time_base = self._samples, Fraction(1, _SAMPLE_RATE)
            self._samples += each.samples
            yield from self.stream.encode(each)
