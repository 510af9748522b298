import pytest

from gridseam.client import AuthenticationError, ConflictError, NotFoundError
from gridseam.errors import InputError
from gridseam.service.storage import keys


def works(bare, key):
    try:
        return bool(bare.client(key).me())
    except AuthenticationError:
        return False


def test_a_first_start_makes_a_private_key_and_says_where(start_service, tmp_path, caplog):
    bare = start_service(operator_key=None)
    file = tmp_path / "operator.key"
    key = file.read_text().strip()
    assert bare.client(key).me().role == "operator"
    assert file.stat().st_mode & 0o077 == 0
    assert str(file) in caplog.text
    assert key not in caplog.text

    file.unlink()
    assert works(start_service(operator_key=None), key)
    assert not file.exists()


def test_no_key_is_stored(start_service, tmp_path):
    issued = start_service().client().issue_key("party", "acme")
    stored = b"".join(file.read_bytes() for file in tmp_path.glob("market.sqlite*"))
    assert issued.id.encode() in stored
    assert issued.key.encode() not in stored


def test_a_changed_key_in_the_settings_replaces_the_old_one(start_service):
    start_service(operator_key="a" * 24)
    bare = start_service(operator_key="b" * 24)
    assert (works(bare, "a" * 24), works(bare, "b" * 24)) == (False, True)


def test_a_rotated_key_works_until_its_overlap_ends_or_it_is_revoked(start_service):
    bare = start_service()
    first = bare.client().issue_key("party", "acme")
    second = bare.client(first.key).rotate_key(first.id)
    third = bare.client(second.key).rotate_key(second.id, overlap_seconds=0)
    assert [works(bare, one.key) for one in (first, second, third)] == [True, False, True]
    with pytest.raises(ConflictError):
        bare.client(first.key).rotate_key(first.id)
    bare.client(third.key).revoke_key(first.id)
    assert not works(bare, first.key)


def test_a_party_cannot_touch_anothers_key(start_service):
    bare = start_service()
    own, other = (bare.client().issue_key("party", name) for name in ("operator", "acme"))
    party = bare.client(own.key)
    (listed,) = party.keys()
    assert listed.id == own.id
    for key_id in other.id, bare.client().me().key_id:
        for change in party.rotate_key, party.revoke_key:
            with pytest.raises(NotFoundError):
                change(key_id)


def test_a_key_needs_a_known_role_and_a_registered_owner(start_service):
    operator = start_service().client()
    with pytest.raises(InputError, match="role: must be one of operator, monitor, party"):
        operator.issue_key("public", "acme")
    with pytest.raises(InputError, match="owner: no party"):
        operator.issue_key("party", "stranger")


def test_the_operator_cannot_be_locked_out(start_service, tmp_path):
    bare = start_service()
    with pytest.raises(ConflictError, match="last operator key"):
        bare.client().revoke_key(bare.client().me().key_id)

    with bare.database.write() as db:
        file = keys.recover(db, tmp_path, revoke_others=True)
    assert bare.http.get("/v1/me").status_code == 401
    assert [change.action for change in bare.client(file.read_text()).changes()] == ["recover_key"]
