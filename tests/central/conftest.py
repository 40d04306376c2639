import pytest

from tests.support.centre import centre_on_a_thread


@pytest.fixture
def db(request, tmp_path):
    is_postgres = getattr(request, "param", "") == "postgresql"
    return request.getfixturevalue("postgres").new_database() if is_postgres else f"sqlite:///{tmp_path}/central.db"


@pytest.fixture
def centre(db):
    with centre_on_a_thread(db, {}) as client:
        yield client
