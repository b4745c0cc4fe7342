"""Synonyms for each column's heading, in order of preference. Case, spaces and punctuation do not count."""

CLIP_NAME = ("clip name", "video name", "video file", "pvs name", "stimulus name", "stimulus file", "stimuli file")
CLIP_NUMBER = ("clip id", "video id", "pvs id", "stimulus id", "stimuli id")
CLIP = (
    *("clip", "pvs", "stimulus", "video", "file", "file name", "clip id", "clip name", "video id", "name", "channel"),
    *(*CLIP_NAME, *CLIP_NUMBER),
)
CONTENT = ("sequence", "content", "content id", "source", "src", "src id", "scene")
CLASS = ("class", "content class")
RATE = (
    *("bitrate", "bitrate mbps", "bitrate kbps", "bitrate bps", "mbps", "kbps", "bps", "mbit/s", "kbit/s", "bit/s"),
    *("mbit per s", "kbit per s", "bitrate mbit/s", "bitrate kbit/s", "rate", "rate mbps", "rate kbps"),
)
VIEWER = tuple(
    f"{person} {suffix}".strip()
    for suffix in ("", "id", "no", "number", "name")
    for person in ("viewer", "subject", "observer", "participant", "rater", "user", "assessor", "worker")
)
VOTE = ("vote", "score", "rating", "grade", "opinion", "opinion score", "quality score", "quality rating", "acr")
QUESTION = ("question", "rating type", "vote type", "score type", "attribute", "dimension")
MOS = ("mos", "dmos")
INTERVAL = ("ci95", "ci", "95% ci", "mos ci", "dmos ci")
DEVIATION = ("std", "sd", "stdev", "std dev", "mos std", "dmos std")
COUNT = ("votes", "n", "viewers")
SUMMARIES = ("total", "sum", "mean", "average", "avg", "median", "std", "stdev", "sd", "count")

CONDITIONS = (
    *(*CONTENT, *CLASS, *RATE, "asset id", "hrc", "hrc id", "condition", "codec", "qp", "crf"),
    *("resolution", "width", "height", "fps", "frames"),
)
"""With its name, these tell one clip from another."""
METADATA = (
    *("", "id", "index", "no", "nr", "row", "unnamed: 0", "session", "order", "trial", "date", "time", "timestamp"),
    *("age", "comment", "comments", "notes", "remarks"),
)
LABELS = (*CLIP, *CONDITIONS, *METADATA)
"""Even where these columns hold numbers, those are neither votes nor scores."""
OPINIONS = (*MOS, *INTERVAL, *DEVIATION, *COUNT)
