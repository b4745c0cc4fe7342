"""One audio track on its way through: copied where the container can carry it, and otherwise coded anew."""

from collections.abc import Iterator
from fractions import Fraction

import av
from av import AudioFrame, Packet
from av.audio.stream import AudioStream
from av.container import OutputContainer
from av.format import Flags

from .destination import Container

_MAX_LEAD_S = 10
"""Audio of a broadcast stream that is further than this from the pictures around it has a new time base."""
_SAMPLE_RATE, _BITS_PER_CHANNEL = 48_000, 96_000
_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}


def is_usable(stream: AudioStream) -> bool:
    """A transport stream may announce a track that has no packets."""
    return stream.codec_context is not None and bool(stream.codec_context.sample_rate and stream.codec_context.channels)


class Track:
    def __init__(self, source: AudioStream, output: OutputContainer, container: Container, start_s: Fraction) -> None:
        """`start_s` is the first picture's time by the source's clock."""
        self._shift_s, self._spliced = -start_s, Flags.ts_discont in Flags(source.container.format.flags)
        self._last_s: Fraction | None = None
        self._end_s = Fraction(0)
        self._samples: int | None = None
        """Where the next that goes to the encoder lies."""
        coding, channels = source.codec_context.codec.canonical_name, source.codec_context.channels
        self.copied = coding.startswith(container.sound) and coding != "aac_latm"
        self.notes: dict[str, None] = {}
        if self.copied:
            self._stream = output.add_stream_from_template(source)
        else:
            assert container.fallback
            stream = output.add_stream(container.fallback, _SAMPLE_RATE)
            assert isinstance(stream, AudioStream)
            stream.layout, stream.bit_rate = _LAYOUTS[channels], _BITS_PER_CHANNEL * channels
            self._stream = stream
            self._resampler = av.AudioResampler(stream.format, stream.layout, _SAMPLE_RATE)
            self.notes[f"{container.muxer} does not carry {coding}: it is coded as {container.fallback}"] = None
        self._stream.metadata.update(
            {key: source.metadata[key] for key in ("language", "title") if key in source.metadata}
        )

    def carry(
        self, packet: "Packet[AudioStream]", pictures_s: tuple[Fraction, Fraction]
    ) -> Iterator["Packet[AudioStream]"]:
        """The output's packets, for one that was read among the pictures of this stretch of the output."""
        tick_s = packet.time_base
        time_s = self._end_s if packet.pts is None else packet.pts * tick_s + self._shift_s
        astray = self._spliced and not pictures_s[0] - _MAX_LEAD_S < time_s < pictures_s[1] + _MAX_LEAD_S
        if self._last_s is not None and (astray or time_s <= self._last_s):
            self._shift_s, time_s = self._shift_s + self._end_s - time_s, self._end_s
        self._last_s, self._end_s = time_s, time_s + (packet.duration or 1) * tick_s
        if self.copied:
            packet.pts = packet.dts = round(time_s / tick_s)
            packet.stream = self._stream
            yield packet
            return
        try:
            frames = packet.decode()
        except av.FFmpegError:
            self.notes["some audio could not be decoded, and is left out"] = None
            return
        if frames and (self._samples is None or time_s * _SAMPLE_RATE - self._samples > _SAMPLE_RATE // 10):
            self._samples = round(time_s * _SAMPLE_RATE)
        for frame in frames:
            frame.pts = None
            yield from self._encode(frame)

    def finish(self) -> Iterator["Packet[AudioStream]"]:
        if not self.copied and self._samples is not None:
            yield from self._encode(None)
            yield from self._stream.encode(None)

    def _encode(self, frame: AudioFrame | None) -> Iterator["Packet[AudioStream]"]:
        assert self._samples is not None
        for each in self._resampler.resample(frame):
            each.pts, each.time_base = self._samples, Fraction(1, _SAMPLE_RATE)
            self._samples += each.samples
            yield from self._stream.encode(each)
