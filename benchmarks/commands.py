"""Whole commands: `compare` beside FFmpeg's `psnr`, live taps beside bare decoding, and `--help` beside Python.

Name `compare`, `long_gop`, `taps`, `memory` or `start` to run only that. It needs `ffmpeg` on the PATH, and two quiet
cores. The clips that it encodes are kept in the user's cache.
"""

import os
import re
import resource
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import av

from support.cli import VQSTREAM, run_json, wait_until
from support.gauged import cpu_s, memory_mb
from support.kafka import free_port, new_chain
from support.markdown import heading, row
from support.shared import natural
from support.video import footage, write_clip

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vqstream/clips"
FFMPEG = ("ffmpeg", "-nostdin", "-v", "error")
RATE, PIECE_S, LIVE_S = 25, 10, 30
PIECES = ("null", "hflip", "vflip", "hflip,vflip", "negate", "negate,hflip")
"""Ten seconds of footage six times over, such that no picture comes twice."""
FEATURE_MODELS = ["j240", "bt1885a", "bt1885b", "bt1885c", "rr-ms-ssim"]
NODES = ["playout", "encoder", "transmitter"]


def cached(name, *arguments):
    if not (path := CACHE / name).exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"partial-{name}")
        subprocess.run([*FFMPEG, "-y", *arguments, partial], check=True)
        partial.rename(path)
    return path


def encoded(name, source, mbit_per_s, *options):
    """H.264 High profile, with B pictures and a key frame every 2 s."""
    coding = ["-an", "-c:v", "libx264", "-preset", "veryfast", "-g", "50", "-b:v", f"{mbit_per_s}M"]
    return cached(name, *source, *options, *coding)


def reference():
    pieces = "".join(f"[{at}]trim=end_frame=240,{piece}[p{at}];" for at, piece in enumerate(PIECES))
    joined = "".join(f"[p{at}]" for at in range(len(PIECES))) + f"concat={len(PIECES)},setpts=N/24/TB"
    source = ["-i", natural("bbb_1080p24.mp4")] * len(PIECES)
    return encoded("reference.ts", source, 8, "-filter_complex", pieces + joined, "-r", "24")


def at_25_frames(name, mbit_per_s, size):
    steps = f"setpts=N/{RATE}/TB,scale={size}"
    return encoded(name, ["-i", reference()], mbit_per_s, "-vf", steps, "-r", str(RATE), "-t", str(LIVE_S))


def timed(*command):
    """Wall and CPU seconds."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    wall_s, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall_s, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def in_turn(commands, rounds):
    """Each command's median wall and CPU seconds."""
    runs = [[timed(*command) for command in commands] for _ in range(rounds)]
    return [tuple(map(median, zip(*each, strict=True))) for each in zip(*runs, strict=True)]


def beside_ffmpeg(files, frames):
    assert run_json("compare", *files)["frames"]["matched"] == frames
    run_json("compare", *files, "--model", "psnr")
    commands = {
        "`ffmpeg -lavfi psnr`": (*FFMPEG, "-i", files[1], "-i", files[0], "-lavfi", "psnr", "-f", "null", "-"),
        "`compare`": (VQSTREAM, "compare", *files),
        "`compare --model psnr`": (VQSTREAM, "compare", *files, "--model", "psnr"),
    }
    times = in_turn(commands.values(), rounds=3)
    heading("Command", "Wall time, s", "Ratio", "Cores used")
    for title, (wall_s, spent_s) in zip(commands, times, strict=True):
        row(title, f"{wall_s:.1f}", f"{wall_s / times[0][0]:.2f}", f"{spent_s / wall_s:.1f}")


def compare():
    beside_ffmpeg((reference(), encoded("processed.ts", ["-i", reference()], 3)), 24 * PIECE_S * len(PIECES))


def long_gop():
    """Key frames are up to 10 s apart, and one file takes twice as long to decode as the other."""
    looped = cached("looped.mp4", "-stream_loop", "5", "-i", natural("bbb_1080p24.mp4"), "-c", "copy")
    coded = cached("looped-ultrafast.mp4", "-i", looped, "-an", "-c:v", "libx264", "-preset", "ultrafast")
    with av.open(str(looped)) as container:
        frames = container.streams.video[0].frames
    beside_ffmpeg((looped, coded), frames)


def on_air(chain, feeds):
    """Send each node its clip over UDP, at the pace of its pictures. Returns each tap's CPU seconds and its log."""
    taps, senders = {}, []
    for node, (clip, cores) in feeds.items():
        address = f"udp://127.0.0.1:{free_port()}"
        taps[node] = chain.spawn(
            *("tap", address, "--channel", "news", "--node", node),
            preexec_fn=lambda cores=cores: os.sched_setaffinity(0, cores),
        )
        senders.append([*FFMPEG, "-re", "-i", clip, "-c", "copy", "-f", "mpegts", f"{address}?pkt_size=1316"])
    wait_until(lambda: all("waiting for pictures" in tap.log.read_text() for tap in taps.values()))
    before = {node: cpu_s(tap) for node, tap in taps.items()}
    assert not any(sender.wait() for sender in list(map(subprocess.Popen, senders)))
    time.sleep(2)  # a feed has stopped after 1 s, and its decoder is then emptied
    spent = {node: cpu_s(tap) - before[node] for node, tap in taps.items()}
    for tap in taps.values():
        tap.terminate()
    assert not any(tap.wait() for tap in taps.values())
    return {node: (spent[node], tap.log.read_text()) for node, tap in taps.items()}


def taps():
    first, second = sorted(os.sched_getaffinity(0))[:2]
    source, coded = at_25_frames("1080p25.ts", 8, "1920:1080"), at_25_frames("1080p25-coded.ts", 5, "1920:1080")
    trials = [
        ("Five models, 1080p25", FEATURE_MODELS, {"playout": (source, {first}), "encoder": (coded, {second})}),
        ("`j240`, 2160p25", ["j240"], {"playout": (at_25_frames("2160p25.ts", 25, "3840:2160"), {first, second})}),
    ]
    # Kernels compile on first use.
    run_json("compare", *[natural("bbb_1080p24.mp4")] * 2, *(f"--model={model}" for model in FEATURE_MODELS))
    heading("Tap", "Node", "Cores allowed", "Cores used", "Ratio to decoding", "Frames sent", "Published")
    for title, models, feeds in trials:
        with new_chain(nodes=NODES, models=models) as chain:
            results = on_air(chain, feeds)
        for node, (spent_s, log) in results.items():
            (clip, cores), place = feeds[node], "first" if node == NODES[0] else "mid-chain"
            _, decoding_s = timed(*FFMPEG, "-threads", "1", "-i", clip, "-f", "null", "-")
            costs = f"{spent_s / LIVE_S:.2f}", f"{spent_s / decoding_s:.1f}"
            row(title, place, len(cores), *costs, RATE * LIVE_S, re.search(r"published (\d+) frames", log)[1])


def memory():
    """MPEG-2, looped into a `j240` tap's standard input as fast as the tap takes it."""
    heading("Minutes of 1080p", "A tap's peak memory, MB")
    with new_chain() as chain:
        frames = footage("bbb_1080p24.mp4", 5 * RATE, (1920, 1080))
        loop = write_clip(chain.file.with_name("loop.ts"), frames, codec="mpeg2video", g=RATE).read_bytes()
        tap = chain.spawn("tap", "-", "--channel", "news", "--node", "playout", stdin=subprocess.PIPE)
        for played_s in range(5, 601, 5):
            tap.stdin.write(loop)
            if played_s in (60, 600):
                row(played_s // 60, f"{memory_mb(tap, 'VmHWM'):.0f}")
        tap.stdin.close()
        assert tap.wait() == 0


def start():
    commands = {"`python -c pass`": (sys.executable, "-c", "pass"), "`vqstream --help`": (VQSTREAM, "--help")}
    times = in_turn(commands.values(), rounds=21)
    heading("Command", "Wall time, ms", "Ratio")
    for title, (wall_s, _) in zip(commands, times, strict=True):
        row(title, f"{1000 * wall_s:.0f}", f"{wall_s / times[0][0]:.1f}")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (compare, long_gop, taps, memory, start)}
    for name in sys.argv[1:] or sections:
        sections[name]()
