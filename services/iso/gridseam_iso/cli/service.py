"""serve, backup, restore and recover-key."""

from gridseam.service.commands import ServiceParts, service_commands

app = service_commands(
    ServiceParts(
        settings="gridseam_iso.settings:IsoSettings",
        schema="gridseam_iso.store.tables:SCHEMA",
        create_app="gridseam_iso.api.app:create_app",
    )
)
