"""What all OpenADR objects share, and the bodies that a VEN may send.

As the specification asks, an unknown field is ignored. A null counts as a field left out.
"""

import hashlib
import json
import re
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    RootModel,
    StrictBool,
    StrictFloat,
    StrictInt,
)
from pydantic.alias_generators import to_camel

from gridseam.contracts.fields import LABEL_PATTERN, Address, Time
from gridseam.intervals import EPOCH

LONGEST_NAME = 128
_DURATION = r"-?P(?=\d|T\d)(\d+Y)?(\d+M)?(\d+[DW])?(T(\d+H)?(\d+M)?(\d+(\.\d+)?S)?)?"

Object = dict[str, Any]
Document = RootModel[Object]
"""An object, for what takes a model: the outbox, and the answer that is kept for a resend."""


def metadata(
    kind: str, id: str, created: datetime = EPOCH, modified: datetime | None = None
) -> Object:
    """1970 stands for a time that the DSO does not record."""
    return {
        "id": id,
        "objectType": kind,
        "createdDateTime": written(created),
        "modificationDateTime": written(modified or created),
    }


def written(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


def id_of(*names: str) -> str:
    """An id that every replica works out alike, from names that an id may not hold."""
    return hashlib.sha256(json.dumps(names).encode()).hexdigest()[:24]


def kilo(mega: float) -> float:
    """MW as kW, to the milliwatt."""
    return round(mega * 1000, 6) + 0.0


def _duration(text: str) -> str:
    if not re.fullmatch(_DURATION, text, re.ASCII):
        raise ValueError("must be an ISO 8601 duration, such as PT5M")
    return text


ObjectId = Annotated[str, Field(pattern=r"^[a-zA-Z0-9_-]+$", max_length=LONGEST_NAME)]
Text = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME, pattern=LABEL_PATTERN)]
Duration = Annotated[str, Field(max_length=50), AfterValidator(_duration)]
ObjectType = Literal["PROGRAM", "EVENT", "REPORT", "SUBSCRIPTION", "VEN", "RESOURCE"]
_AnyText = Annotated[str, Field(strict=True, max_length=1000)]


class Body(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False)

    def as_sent(self) -> Object:
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


class Period(Body):
    start: Time | None = None
    duration: Duration | None = None
    randomize_start: Duration | None = None


class Point(Body):
    x: StrictFloat
    y: StrictFloat


class Payload(Body):
    type: Text
    values: list[StrictBool | StrictInt | StrictFloat | _AnyText | Point]


class ReportInterval(Body):
    id: Annotated[StrictInt, Field(ge=-(2**31), lt=2**31)]
    interval_period: Period | None = None
    payloads: list[Payload]


class ReportedResource(Body):
    resource_name: Text
    interval_period: Period | None = None
    intervals: list[ReportInterval]


class PayloadDescriptor(Body):
    object_type: Literal["REPORT_PAYLOAD_DESCRIPTOR", "EVENT_PAYLOAD_DESCRIPTOR"] = (
        "REPORT_PAYLOAD_DESCRIPTOR"
    )
    """The second is wrong in a report, but it is the only one that openadr3-client can send."""
    payload_type: Text
    reading_type: Text | None = None
    units: Text | None = None
    accuracy: StrictFloat | None = None
    confidence: Annotated[StrictInt, Field(ge=0, le=100)] | None = None


class ReportRequest(Body):
    event_id: ObjectId = Field(alias="eventID")
    client_name: Text
    report_name: _AnyText | None = None
    payload_descriptors: list[PayloadDescriptor] | None = None
    resources: list[ReportedResource]


class Callback(Body):
    objects: list[ObjectType]
    operations: list[Literal["READ", "CREATE", "UPDATE", "DELETE"]]
    callback_url: Address
    bearer_token: Annotated[str, Field(max_length=4096, pattern=r"^[!-~]*$")] | None = None


class SubscriptionRequest(Body):
    client_name: Text
    program_id: ObjectId | None = Field(default=None, alias="programID")
    object_operations: Annotated[list[Callback], Field(min_length=1)]
    targets: list[Text] | None = None
