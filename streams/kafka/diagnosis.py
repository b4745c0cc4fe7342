"""Why a connection failed, in the terms of vqstream's configuration and not librdkafka's."""

import re
from collections.abc import Iterable

from confluent_kafka import KafkaError

from .settings import KafkaSettings


def diagnose(settings: KafkaSettings, faults: Iterable[KafkaError]) -> str:
    """From the faults that a client reported while it tried."""
    texts = [fault.str() for fault in faults if fault.code() != KafkaError._ALL_BROKERS_DOWN]
    user = settings.sasl.username if settings.sasl else ""
    for pattern, meaning in (
        ("SASL authentication error", f"it refused the login of {user!r}: check kafka.sasl's username and password"),
        ("mechanism handshake failed", "it does not offer this login here: check kafka.sasl.mechanism, and the port"),
        ("certificate verify failed", "its certificate is untrusted, expired or for another host: check kafka.tls.ca"),
        ("alert .*(certificate|unknown ca)", "it wants a trusted client certificate: check kafka.tls.certificate"),
        ("PLAINTEXT broker listener", "it hung up during the TLS handshake: check that this port speaks TLS"),
    ):
        if any(re.search(pattern, text) for text in texts):
            return meaning
    if texts:
        return re.sub(r"^\S+/bootstrap: | \(after \d+ms in state .*", "", texts[-1])
    absent = [f"[kafka.{table}]" for table in ("tls", "sasl") if getattr(settings, table) is None]
    return "it hung up or did not answer" + (f": this port may need {' or '.join(absent)}" if absent else "")
