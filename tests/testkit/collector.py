"""A collector of spans, which decodes them with OpenTelemetry's own protobuf package."""

import gzip

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.resource.v1.resource_pb2 import Resource
from opentelemetry.proto.trace.v1.trace_pb2 import ResourceSpans, Span

from testkit.server import Received, Reply, Server


class Collector(Server):
    """Takes OTLP over HTTP."""

    def answer(self, request: Received) -> Reply:
        """Takes every batch."""
        return Reply()

    def env(self, **more: str) -> dict[str, str]:
        """The variables that send an atgate's spans here at once."""
        return {"OTEL_EXPORTER_OTLP_ENDPOINT": self.url, "OTEL_BSP_SCHEDULE_DELAY": "10", **more}

    def batches(self) -> list[ResourceSpans]:
        """What has arrived, with the resource that sent it."""
        bodies = (
            gzip.decompress(it.body) if it.headers.get("Content-Encoding") == "gzip" else it.body
            for it in list(self.requests)
        )
        return [
            batch for body in bodies for batch in ExportTraceServiceRequest.FromString(body).resource_spans
        ]

    def spans(self) -> list[Span]:
        """Every span, in order of arrival."""
        return [span for batch in self.batches() for scope in batch.scope_spans for span in scope.spans]

    def children(self, parent: Span) -> list[Span]:
        """The spans directly below one."""
        return [span for span in self.spans() if span.parent_span_id == parent.span_id]


def attributes(owner: Span | Resource) -> dict[str, object]:
    """The attributes as plain values."""
    return {it.key: getattr(it.value, it.value.WhichOneof("value") or "") for it in owner.attributes}
