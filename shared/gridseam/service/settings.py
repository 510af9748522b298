"""Settings that both services have. Each reads them from variables with its own prefix."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import AwareDatetime, Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gridseam.errors import Fault, InputError
from gridseam.files.secret import read_secret
from gridseam.input_limits import MAX_UPLOAD_BYTES
from gridseam.tls import Tls

_PEM_FILES = "_certificate", "_bundle", "tls_key", "client_key"


class ServiceSettings(BaseSettings):
    """A subclass sets `env_prefix`, and its own defaults for `port`, `data` and `gate_share`."""

    model_config = SettingsConfigDict(env_ignore_empty=True, allow_inf_nan=False, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(default=0, ge=0, le=65535)
    data: Path = Path("gridseam-data")
    database_url: SecretStr | None = None
    """A PostgreSQL URL. Without it the database is an SQLite file in `data`."""
    operator_key: SecretStr | None = Field(default=None, min_length=24)
    """Without it, the first start makes a key and writes it to `data`."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    requests_per_second: float = Field(default=500, ge=0)
    """For each key, on each replica. 0 lifts the limit."""
    max_body_bytes: int = Field(default=MAX_UPLOAD_BYTES, gt=0)
    push_timeout_seconds: float = Field(default=15, gt=0)
    """For one whole push, from the name look-up to the end of the answer."""

    tls_certificate: Path | None = None
    """A PEM file with the service's certificate and then its chain. With it, HTTP is over TLS."""
    tls_key: Path | None = None
    ca_bundle: Path | None = None
    """Authorities to trust beside the system's, in pushes and links."""
    client_ca_bundle: Path | None = None
    """With it, the other side of the seam must show a certificate from one of these."""
    client_certificate: Path | None = None
    client_key: Path | None = None

    workers: int | None = Field(default=None, ge=0, le=1024)
    """Local solver processes: by default one for each core. 0 solves inside the service."""
    dask_scheduler: str | None = None
    """The address of a Dask scheduler, whose workers then take the place of the local ones."""
    solve_seconds: float = Field(default=240, gt=0, le=86_400)
    """How long one solve may take, or wait on a Dask scheduler that has no worker."""

    interval_seconds: int = Field(default=300, ge=1, le=3600)
    clock: bool = False
    gate_share: float = Field(default=0.5, ge=0, le=288)
    """How long before an interval starts its gate closes, in intervals."""
    clock_speed: float = Field(default=1, gt=0, le=100_000)
    clock_epoch: AwareDatetime | None = None
    """The real moment at which a simulated clock reads `clock_start`."""
    clock_start: AwareDatetime | None = None
    """By default the same as `clock_epoch`."""

    @model_validator(mode="after")
    def _clock_is_consistent(self) -> Self:
        if 3600 % self.interval_seconds:
            raise ValueError("interval_seconds must divide an hour")
        if self.clock_epoch is None and (self.clock_speed != 1 or self.clock_start):
            raise ValueError("a simulated clock needs clock_epoch, so that all services agree")
        return self

    @model_validator(mode="after")
    def _certificates_are_whole(self) -> Self:
        for given, needed in (
            ("tls_certificate", "tls_key"),
            ("tls_key", "tls_certificate"),
            ("client_ca_bundle", "tls_certificate"),
            ("client_certificate", "client_key"),
            ("client_key", "client_certificate"),
        ):
            if getattr(self, given) and not getattr(self, needed):
                raise ValueError(f"{given.upper()} needs {needed.upper()}")
        return self

    @property
    def tls(self) -> Tls:
        """For the connections that the service makes."""
        prefix = self.model_config["env_prefix"]
        return Tls(self.ca_bundle, self.client_certificate, self.client_key, prefix)

    @classmethod
    def load(cls, **options: Any) -> Self:
        """Options that are not None, over the environment. NAME_FILE holds the value of NAME."""
        prefix = cls.model_config["env_prefix"]
        given = {name: value for name, value in options.items() if value is not None}
        try:
            return cls(**(_from_files(prefix, list(cls.model_fields)) | given))
        except ValidationError as error:
            faults = [
                Fault(f"{prefix}{(*fault['loc'], '*')[0]}".upper(), fault["msg"])
                for fault in error.errors()
            ]
            raise InputError(faults) from None


def _from_files(prefix: str, names: list[str]) -> dict[str, Any]:
    values = {}
    for name in names:
        variable = f"{prefix}{name}_FILE".upper()
        if (path := os.environ.get(variable)) and name.endswith(_PEM_FILES):
            values[name] = path  # These are paths already, and a key must not end up in a message.
        elif path:
            try:
                values[name] = read_secret(path)
            except InputError as error:
                raise InputError.at(variable, str(error)) from None
    return values
