"""OAuth 2's client credentials grant (RFC 6749, 4.4): a name and a key buy a token."""

import base64
from datetime import timedelta
from urllib.parse import parse_qsl, unquote_plus

from anyio import to_thread
from fastapi import Request, Response

from gridseam.contracts.problems import AuthenticationError
from gridseam.errors import InputError
from gridseam.service.http.access import failures_limited
from gridseam.service.storage import keys
from gridseam_dso.api.openadr.calls import answer, in_turn, vtn_router
from gridseam_dso.openadr import tokens

router = vtn_router()


@router.get("/auth/server")
async def show_auth_server(request: Request) -> Response:
    return answer({"tokenURL": str(request.url_for("issue_token"))})


@router.post("/auth/token")
async def issue_token(request: Request) -> Response:
    """A token has its key's rights at the VTN, whatever scope is asked for."""
    service, request.state.most_bytes = request.app.state.service, 2**16
    form = dict(parse_qsl((await request.body()).decode(errors="replace")))
    if "grant_type" not in form:
        raise InputError.at("", "send a form with grant_type=client_credentials")
    if form["grant_type"] != "client_credentials":
        raise InputError.at("grant_type", "must be client_credentials")
    names, key = _credentials(form, request.headers.get("authorization", ""))
    with failures_limited(service, request):
        caller = await in_turn(request, lambda db: keys.authenticate(db, key))
        if caller.owner not in names:
            raise AuthenticationError("client_id must be the name that this key was issued to")
    service.rate_limit.spend(caller.key_id)
    request.state.caller, seconds = caller, service.settings.token_seconds

    def issue() -> str:
        with service.database.write() as db:
            return tokens.issue(db, caller.key_id, timedelta(seconds=seconds))

    token = await to_thread.run_sync(issue, limiter=request.app.state.turns.writing)
    return answer({"access_token": token, "token_type": "Bearer", "expires_in": seconds})


def _credentials(form: dict[str, str], authorization: str) -> tuple[set[str], str]:
    """Each reading of the name, and the key. Clients encode a Basic name in several ways."""
    if "client_id" in form and "client_secret" in form:
        return {form["client_id"]}, form["client_secret"]
    scheme, _, encoded = authorization.partition(" ")
    try:
        name, colon, key = base64.b64decode(encoded).rpartition(b":")
    except ValueError:
        colon = b""
    if scheme.lower() != "basic" or not colon:
        raise InputError.at("", "send client_id and client_secret, in the form or as Basic")
    plain = name.decode(errors="replace")
    return {plain, unquote_plus(plain), name.decode("latin-1")}, key.decode("latin-1")
