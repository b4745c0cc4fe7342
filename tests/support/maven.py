"""Java programs from Maven's repository, fetched once into the user's cache."""

import os
import subprocess
import tarfile
import zlib
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import urlopen

from .cli import wait_until
from .kafka import free_port, need_java

JAVA = ("java", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Dfile.encoding=UTF-8", "-Dstdout.encoding=UTF-8")
_APICURIO = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"


def _fetched(name, *arguments):
    need_java()
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vqstream" / name
    if not folder.exists():
        (partial := folder.with_name(f"{name}.{os.getpid()}")).mkdir(parents=True)
        subprocess.run(["mvn", "-B", "-q", *arguments, f"-DoutputDirectory={partial}"], cwd=partial, check=True)
        for bundle in list(partial.glob("*.tar.gz")):
            with tarfile.open(bundle) as files:
                files.extractall(partial, filter="data")
            bundle.unlink()
        partial.rename(folder)
    return folder


def class_path(pom):
    return _fetched(f"jars-{zlib.crc32(pom.read_bytes())}", "-f", pom, "dependency:copy-dependencies") / "*"


@contextmanager
def apicurio():
    """Apicurio Registry, in memory. Yields the URL of its Confluent-compatible API."""
    folder = _fetched(f"apicurio-{_APICURIO.split(':')[2]}", "dependency:copy", f"-Dartifact={_APICURIO}")
    port = free_port()
    address = ("-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}")
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"

    def serving():
        assert process.poll() is None, "Apicurio did not start"
        with suppress(OSError), urlopen(f"{url}/subjects", timeout=60):
            return True

    with subprocess.Popen([*JAVA, "-Xmx512m", *address, "-jar", *folder.glob("*-runner.jar")]) as process:
        try:
            wait_until(serving)
            yield url
        finally:
            process.kill()
