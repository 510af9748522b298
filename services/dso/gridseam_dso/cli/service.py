"""serve, backup, restore and recover-key."""

from gridseam.service.commands import ServiceParts, service_commands

app = service_commands(
    ServiceParts(
        settings="gridseam_dso.settings:DsoSettings",
        schema="gridseam_dso.store.tables:SCHEMA",
        create_app="gridseam_dso.api.app:create_app",
    )
)
