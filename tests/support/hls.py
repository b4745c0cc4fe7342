"""HLS from FFmpeg's packager, and a web server on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import av

from .broadcast import as_frame
from .transport import CODINGS

SEGMENT = 10
"""Frames, at 25 a second."""


def packaged(folder, frames, name="index", **options):
    """The playlist's path. Its segments are `name` and a number. The keywords are the packager's options."""
    folder.mkdir(exist_ok=True)
    options = {"hls_time": 0.4, "hls_playlist_type": "vod", "hls_fmp4_init_filename": f"{name}.mp4"} | options
    path = folder / f"{name}.m3u8"
    with av.open(str(path), "w", "hls", container_options={k: str(v) for k, v in options.items()}) as container:
        (codec, settings), shape = CODINGS["h264"], as_frame(frames[0])
        video = container.add_stream(codec, 25, options=settings, width=shape.width, height=shape.height)
        for index, frame in enumerate(map(as_frame, frames)):
            frame.pts = index
            container.mux(video.encode(frame))
        container.mux(video.encode())
    return path


def playlist(*lines, first=0, ended=True):
    """Of tags and segments' URIs."""
    body = [line if line.startswith("#") else f"#EXTINF:0.4,\n{line}" for line in lines]
    head = ["#EXTM3U", "#EXT-X-TARGETDURATION:1", f"#EXT-X-MEDIA-SEQUENCE:{first}"]
    return "\n".join([*head, *body, *["#EXT-X-ENDLIST"] * ended, ""])


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path, server = unquote(urlsplit(self.path).path)[1:], self.server
        server.requests.append(path)
        file, answers = server.folder / path, server.answers.get(path)
        if answers:
            answer = answers.pop(0) if len(answers) > 1 else answers[0]
            answer = answer() if callable(answer) else answer
        else:
            answer = file.read_bytes() if file.is_file() else 404
        if not isinstance(answer, int | tuple):
            answer = 200, {}, answer.encode() if isinstance(answer, str) else answer
        status, headers, body = (answer, {}, b"") if isinstance(answer, int) else answer
        if status == 200 and server.ranges and (span := self.headers["Range"]):
            first, last = map(int, span.removeprefix("bytes=").split("-"))
            status, body = 206, body[first : last + 1]
        self.send_response(status)
        for header in ({"Content-Length": len(body)} | headers).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def redirect(target):
    return 302, {"Location": target}, b""


@contextmanager
def serving(folder):
    """The server has a `url`, the `requests` so far, and `answers` for a path, given in turn and the last for ever.

    An answer is a status, a body, a status with headers and a body, or a function that gives one.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.folder, server.requests, server.answers, server.ranges = folder, [], {}, True
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()
