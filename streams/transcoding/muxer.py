"""Muxes the coded windows and the source's audio into the output's container."""

from collections import deque
from contextlib import suppress
from fractions import Fraction
from typing import BinaryIO, cast

import av
from av import Packet
from av.audio.stream import AudioStream
from av.video.stream import VideoStream

from ..video.sequence import VideoSequence
from .audio import AudioTrack, is_usable
from .destination import Container
from .encoder import CodedWindow, Encoder
from .input import Window


class Muxer:
    def __init__(
        self,
        file: BinaryIO,
        container: Container,
        encoder: Encoder,
        sequence: VideoSequence,
        audio: "deque[Packet[AudioStream]]",
    ) -> None:
        """`audio` is filled with packets as `sequence` is demuxed."""
        self._file, self._encoder, self._audio_queue = file, encoder, audio
        self._output = av.open(file, "w", container.muxer, container_options={"flush_packets": "1"})
        # This stream's encoder codes nothing. It tells the container what the windows' encoders will send.
        video = self._output.add_stream(encoder.codec.encoder, encoder.params.timebase.rate)
        assert isinstance(video, VideoStream)
        encoder.configure(video.codec_context, encoder.codec.usual)
        self._video = video
        self._tracks: dict[int, AudioTrack] = {}
        self._notes: list[str] = []
        self._window_s = Fraction(0), Fraction(0)
        """The start and end of the last window."""
        start_s = sequence.start_s or Fraction(0)
        for stream in sequence.decoder.container.streams:
            if isinstance(stream, AudioStream) and container.fallback and is_usable(stream):
                self._tracks[stream.index] = AudioTrack(stream, self._output, container, start_s)
            elif stream.type in ("audio", "subtitle"):
                self._notes.append(f"stream {stream.index}, of {stream.type}, is left out")

    @property
    def notes(self) -> list[str]:
        return [*self._notes, *(note for track in self._tracks.values() for note in track.notes)]

    def write(self, window: Window, coded: CodedWindow) -> None:
        params = self._encoder.params
        if window.first == 0 and params.has_timecode:
            self._output.metadata["timecode"] = params.timebase.format(window.labels[0])
        period_s = 1 / params.timebase.rate
        packets: list[Packet[VideoStream] | Packet[AudioStream]] = []
        for decoded, picture in enumerate(coded.pictures, window.first - self._encoder.codec.reorder_delay):
            packet = cast("Packet[VideoStream]", Packet(picture.data))
            packet.stream, packet.time_base, packet.is_keyframe = self._video, period_s, picture.key
            packet.pts, packet.dts, packet.duration = window.first + picture.at, decoded, 1
            packets.append(packet)
        self._window_s = window.first * period_s, (window.first + len(window.frames)) * period_s
        packets += self._drain_audio()
        for each in sorted(packets, key=lambda each: (each.dts or 0) * each.time_base):
            self._output.mux_one(each)
        self._file.flush()

    def finish(self) -> None:
        for packet in (*self._drain_audio(), *(packet for track in self._tracks.values() for packet in track.finish())):
            self._output.mux_one(packet)
        self._output.close()

    def close(self) -> None:
        """Abandons the output, unless `finish` was called."""
        with suppress(OSError, av.FFmpegError):
            self._output.close()

    def _drain_audio(self) -> "list[Packet[AudioStream]]":
        read = [self._audio_queue.popleft() for _ in range(len(self._audio_queue))]
        tracked = ((self._tracks.get(packet.stream_index), packet) for packet in read)
        return [each for track, packet in tracked if track for each in track.convert(packet, self._window_s)]
