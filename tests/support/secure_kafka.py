"""One Apache Kafka with a listener for each way of connecting, access rights, and certificates made for it."""

from contextlib import contextmanager
from types import SimpleNamespace

import trustme
from confluent_kafka import admin
from cryptography.hazmat.primitives import serialization

from .kafka import LocalKafka, free_port

PASSWORD = "corr3ct=horse,battery stäple"
"""With the characters that SCRAM escapes elsewhere, and one outside ASCII."""
PLAIN_PASSWORD = "pl4in-s3cret"
KEY_PASSWORD = "k3y-s3cret"
SCRAM_USERS = ("scram", "tap", "worker", "reader")
_PROTOCOLS = {"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_PLAINTEXT", "SASLTLS": "SASL_SSL"}


def write_identity(folder, name, authority, host):
    """`<name>.pem` and `<name>.key`, and the key again under KEY_PASSWORD as `<name>.locked.key`."""
    leaf = authority.issue_cert(host, common_name=name)
    leaf.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
    key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
    locks = {
        "key": serialization.NoEncryption(),
        "locked.key": serialization.BestAvailableEncryption(KEY_PASSWORD.encode()),
    }
    for suffix, lock in locks.items():
        pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
        (folder / f"{name}.{suffix}").write_bytes(pem)


def write_certificates(folder):
    """`ca` signs `server` and `client`. `other-ca` signs `stranger`."""
    ours, other = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(folder / "ca.pem")
    other.cert_pem.write_to_path(folder / "other-ca.pem")
    write_identity(folder, "server", ours, "127.0.0.1")
    write_identity(folder, "client", ours, "client.test")
    write_identity(folder, "stranger", other, "client.test")
    (folder / "server.both.pem").write_text((folder / "server.key").read_text() + (folder / "server.pem").read_text())


@contextmanager
def secure_kafka(folder):
    write_certificates(folder)
    port = free_port()
    addresses = {name: f"127.0.0.1:{free_port()}" for name in _PROTOCOLS}
    listeners = ",".join(f"{name}://{address}" for name, address in addresses.items())
    module = "org.apache.kafka.common.security"
    settings = {
        "listeners": f"PLAINTEXT://127.0.0.1:{port},{listeners},$CONTROLLER",
        "listener.security.protocol.map": ",".join(
            map(":".join, (_PROTOCOLS | {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"}).items())
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.both.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "ssl.principal.mapping.rules": "RULE:.*CN=([^,]*).*/$1/",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:client;User:plain;User:scram",
    }
    for listener in ("sasl", "sasltls"):
        for mechanism, login in {
            "plain": f'{module}.plain.PlainLoginModule required user_plain="{PLAIN_PASSWORD}";',
            "scram-sha-256": f"{module}.scram.ScramLoginModule required;",
            "scram-sha-512": f"{module}.scram.ScramLoginModule required;",
        }.items():
            settings[f"listener.name.{listener}.{mechanism}.sasl.jaas.config"] = login
    with LocalKafka(
        *(word for item in settings.items() for word in ("--set", "{}={}".format(*item))), port=port
    ) as kafka:
        client = admin.AdminClient({"bootstrap.servers": kafka.address, "log_level": 0})
        for mechanism in (admin.ScramMechanism.SCRAM_SHA_256, admin.ScramMechanism.SCRAM_SHA_512):
            info = admin.ScramCredentialInfo(mechanism, 4096)
            users = [admin.UserScramCredentialUpsertion(user, info, PASSWORD.encode()) for user in SCRAM_USERS]
            for answer in client.alter_user_scram_credentials(users).values():
                answer.result()
        yield SimpleNamespace(files=folder, admin=client, PLAINTEXT=kafka.address, **addresses)
