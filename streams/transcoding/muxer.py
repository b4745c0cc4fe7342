"""Coded windows and the source's audio, in a container."""

from collections import deque
from fractions import Fraction
from typing import BinaryIO, cast

import av
from av import Packet
from av.audio.stream import AudioStream
from av.video.stream import VideoStream

from ..video.reading import Reading
from .audio import Track, is_usable
from .destination import Container
from .encoder import Coded, Encoder
from .input import Window


class Muxer:
    def __init__(
        self,
        file: BinaryIO,
        container: Container,
        encoder: Encoder,
        reading: Reading,
        sound: "deque[Packet[AudioStream]]",
    ) -> None:
        """`sound` fills with the audio that `reading` passes."""
        self._file, self._encoder, self._sound = file, encoder, sound
        self.output = av.open(file, "w", container.muxer, container_options={"flush_packets": "1"})
        # This stream's encoder codes nothing. It tells the container what the windows' encoders will send.
        video = self.output.add_stream(encoder.codec.encoder, encoder.form.timebase.rate)
        assert isinstance(video, VideoStream)
        encoder.configure(video.codec_context, encoder.codec.usual)
        self._video = video
        self._tracks: dict[int, Track] = {}
        self._notes: list[str] = []
        self._stretch_s = Fraction(0), Fraction(0)
        """Of the last window."""
        for stream in reading.decoder.container.streams:
            if isinstance(stream, AudioStream) and container.fallback and is_usable(stream):
                self._tracks[stream.index] = Track(stream, self.output, container, reading.start_s or Fraction(0))
            elif stream.type in ("audio", "subtitle"):
                self._notes.append(f"stream {stream.index}, of {stream.type}, is left out")

    @property
    def notes(self) -> list[str]:
        return [*self._notes, *(note for track in self._tracks.values() for note in track.notes)]

    def write(self, window: Window, coded: Coded) -> None:
        form = self._encoder.form
        if window.first == 0 and form.timed:
            self.output.metadata["timecode"] = form.timebase.format(window.labels[0])
        period_s = 1 / form.timebase.rate
        packets: list[Packet[VideoStream] | Packet[AudioStream]] = []
        for decoded, picture in enumerate(coded.pictures, window.first - self._encoder.codec.reordering):
            packet = cast("Packet[VideoStream]", Packet(picture.data))
            packet.stream, packet.time_base, packet.is_keyframe = self._video, period_s, picture.key
            packet.pts, packet.dts, packet.duration = window.first + picture.at, decoded, 1
            packets.append(packet)
        self._stretch_s = window.first * period_s, (window.first + len(window.frames)) * period_s
        packets += self._audio()
        for each in sorted(packets, key=lambda each: (each.dts or 0) * each.time_base):
            self.output.mux_one(each)
        self._file.flush()

    def finish(self) -> None:
        for packet in (*self._audio(), *(packet for track in self._tracks.values() for packet in track.finish())):
            self.output.mux_one(packet)
        self.output.close()

    def _audio(self) -> "list[Packet[AudioStream]]":
        read = [self._sound.popleft() for _ in range(len(self._sound))]
        tracked = ((self._tracks.get(packet.stream_index), packet) for packet in read)
        return [each for track, packet in tracked if track for each in track.carry(packet, self._stretch_s)]
