"""Reads an OTLP export with the schema of OpenTelemetry itself, and prints its spans as JSON."""

import base64
import gzip
import json
import sys

from google.protobuf import json_format
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Span


def with_base64_ids(fields: dict[str, object]) -> dict[str, object]:
    """OTLP's JSON differs from Protobuf's only in that its ids are in hexadecimal."""
    for name in fields.keys() & {"traceId", "spanId", "parentSpanId"}:
        fields[name] = base64.b64encode(bytes.fromhex(str(fields[name]))).decode()
    return fields


def main(media_type: str, coding: str, path: str) -> None:
    with (gzip.open if coding == "gzip" else open)(path, "rb") as file:
        body = file.read()
    export = ExportTraceServiceRequest()
    if media_type == "application/json":
        json_format.ParseDict(json.loads(body, object_hook=with_base64_ids), export)
    else:
        export.ParseFromString(body)
        export.DiscardUnknownFields()
        if export.ByteSize() != len(body):
            sys.exit("it has fields that the schema doesn't know")
    spans = [
        {
            "resource": {it.key: it.value.string_value for it in group.resource.attributes},
            "trace": span.trace_id.hex(),
            "id": span.span_id.hex(),
            "parent": span.parent_span_id.hex(),
            "name": span.name,
            "kind": Span.SpanKind.Name(span.kind).removeprefix("SPAN_KIND_"),
            "start": span.start_time_unix_nano,
            "end": span.end_time_unix_nano,
            "failed": span.status.code == span.status.STATUS_CODE_ERROR,
            **{it.key: getattr(it.value, it.value.WhichOneof("value")) for it in span.attributes},
        }
        for group in export.resource_spans
        for scope in group.scope_spans
        for span in scope.spans
    ]
    json.dump(spans, sys.stdout)


main(*sys.argv[1:])
