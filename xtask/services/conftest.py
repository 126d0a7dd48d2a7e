import uuid
from contextlib import ExitStack

import psycopg
import pytest
import servers
from harness import User


@pytest.fixture
def user(tmp_path):
    with ExitStack() as cleanup:
        yield User(tmp_path, cleanup)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return servers.certificates(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="session")
def postgres_server(certificates):
    with servers.postgres_with_tls(certificates / "server.pem", certificates / "server.key") as url:
        yield url


@pytest.fixture
def postgres(postgres_server, certificates):
    """The URL of a new database, reached over TLS."""
    name = f"d{uuid.uuid4().hex}"
    with psycopg.connect(postgres_server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    tls = f"sslmode=verify-full&sslrootcert={certificates / 'ca.pem'}"
    return f"{postgres_server.rsplit('/', 1)[0]}/{name}?{tls}"


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "state.db")
    return request.getfixturevalue("postgres")
