"""A VEN written with each of two packages from PyPI: `PACKAGE URL NAME KEY`. It needs no more."""

import json
import sys


def with_openadr3(url, name, key):
    from openadr3 import OpenADRClient

    with OpenADRClient(url) as client:
        client.fetch_token(name, key)
        programme = client.find_program_by_name("real-time")
        events = client.events(programID=programme.id, active=True)
        (battery,) = client.events(targets=["battery"])
        level = {"id": 0, "payloads": [{"type": "STORAGE_CHARGE_LEVEL", "values": [0.95]}]}
        resources = [{"resourceName": "battery", "intervals": [level]}]
        report = {"eventID": battery.id, "clientName": name, "resources": resources}
        client.create_report(report).raise_for_status()
        assert len(client.reports()) == 1
        return events, client.resources(), client.vens()


def with_openadr3_client(url, name, key):
    from openadr3_client.oadr310.models.event.event_payload import EventPayloadDescriptor
    from openadr3_client.oadr310.models.report.report import NewReport
    from openadr3_client.ven.http_factory import VirtualEndNodeHttpClientFactory
    from openadr3_client.version import OADRVersion

    client = VirtualEndNodeHttpClientFactory.create_http_ven_client(
        url, name, key, version=OADRVersion.OADR_310
    )
    programmes = {each.program_name: each for each in client.programs.get_programs(None, None)}
    events = client.events.get_events(None, None, programmes["real-time"].id)
    (battery,) = (event for event in events if event.targets == ("battery",))
    level = {"id": 0, "payloads": [{"type": "STORAGE_CHARGE_LEVEL", "values": [0.95]}]}
    reported = {"resourceName": "battery", "intervalPeriod": battery.interval_period}
    units = EventPayloadDescriptor(payload_type="STORAGE_CHARGE_LEVEL", units="PERCENT")
    report = NewReport(
        eventID=battery.id,
        client_name=name,
        payload_descriptors=[units],
        resources=[reported | {"intervals": [level]}],
    )
    client.reports.create_report(report)
    assert len(client.reports.get_reports(None, None, battery.id, None)) == 1
    return events, client.resources.get_resources(), client.vens.get_vens(None, None, None)


if __name__ == "__main__":
    events, resources, vens = globals()[f"with_{sys.argv[1]}"](*sys.argv[2:])
    kw = {
        event.targets[0]: payload.values[0]
        for event in events
        for payload in event.intervals[0].payloads
        if payload.type == "CONTROL_SETPOINT"
    }
    names = sorted(each.resource_name for each in resources)
    print(json.dumps({"kw": kw, "resources": names, "vens": [each.ven_name for each in vens]}))
